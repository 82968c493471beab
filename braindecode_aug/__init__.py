"""EEG data augmentation for braindecode and MNE."""

import sys as _sys
from importlib.metadata import version as _version

import lazy_loader as _lazy

from ._moved import MovedModules as _MovedModules

# Importing braindecode takes seconds, which `braindecode-aug --help` should not pay.
# The public names are listed in __init__.pyi and load on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
__version__ = _version("braindecode-aug")
_sys.meta_path.insert(0, _MovedModules())
