"""The classifier, with its loader, loss and callbacks."""
