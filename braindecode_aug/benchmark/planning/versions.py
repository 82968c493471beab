"""The releases of the libraries that can change a score."""

from functools import cache
from importlib.metadata import version

_LIBRARIES = ("braindecode-aug", "braindecode", "torch", "skorch", "scikit-learn", "mne", "numpy")


@cache
def library_versions() -> dict[str, str]:
    """Map each library to its release, without the build tag that names a CUDA version."""
    return {name: version(name).partition("+")[0] for name in _LIBRARIES}
