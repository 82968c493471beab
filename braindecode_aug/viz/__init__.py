"""Plots. Each takes arrays or Epochs, and returns a matplotlib Figure."""

import lazy_loader as _lazy

# Lazy, so that the report can use the palette without importing PyTorch.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
