"""The reader of each file extension."""

import errno
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from ..settings import Data
from .arrays import read_arrays
from .mne_files import read_eeglab, read_fif, read_raw
from .recording import Recording
from .tables import read_text
from .xdf import read_xdf

FORMATS: dict[str, Callable[[Path, Data], Recording]] = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".cnt"), read_raw),
    **dict.fromkeys((".fif", ".fif.gz"), read_fif),
    ".set": read_eeglab,
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_text),
    **dict.fromkeys((".npz", ".mat", ".npy"), read_arrays),
}


class OutOfMemoryError(MemoryError, ValueError):
    """A recording that is too large for this machine."""


def extension(file: Path) -> str:
    """Return the file's extension if it has a reader, else ""."""
    return next((known for known in FORMATS if file.name.casefold().endswith(known)), "")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever error its reader raises."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # A damaged file can raise any type of exception.
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise OutOfMemoryError(
                f"Ran out of memory while reading {path}. Split it into runs, or lower its rate."
            ) from error
        cause = str(error) or type(error).__name__
        raise ValueError(f"Could not read {path}: {cause}") from error
