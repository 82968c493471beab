"""Measure whether an augmentation helps: the Python interface of ``braindecode-aug benchmark``."""

import lazy_loader as _lazy

# Lazy, so that worker processes can start up while this one is still importing braindecode.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
