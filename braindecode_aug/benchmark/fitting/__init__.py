"""One fit, and a trainer for each kind of model."""
