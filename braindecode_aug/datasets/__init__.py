"""Read trials from local recordings or MOABB's datasets, or simulate them."""

import lazy_loader as _lazy

# Lazy, so that reading local files does not import MOABB and PyTorch.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
