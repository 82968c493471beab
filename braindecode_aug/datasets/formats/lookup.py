"""Choose a file's reader by its extension, and name the file in the reader's errors."""

import errno
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from ..settings import Data
from . import competition
from .arrays import read_arrays
from .labels import LabelsNotFoundError, choose_labels, label_continuous
from .mne_files import read_eeglab, read_fif, read_raw
from .recording import NotARecordingError, Recording, check_size, labelled_trials
from .tables import read_text
from .variables import Variables
from .xdf import read_xdf

# Readers of files that hold one recording. Files of arrays may hold several.
FORMATS: dict[str, Callable[[Path, Data], Recording]] = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".cnt"), read_raw),
    **dict.fromkeys((".fif", ".fif.gz"), read_fif),
    ".set": read_eeglab,
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_text),
}
_ARRAYS = (".npz", ".mat", ".npy")
EPOCHS_ADVICE = (
    "To use a format that is not supported, convert it to mne.Epochs and save them: see "
    '"Any other file" in docs/data.md.'
)


class OutOfMemoryError(MemoryError, ValueError):
    """A recording that is too large for this machine."""


def extensions() -> list[str]:
    """List the extensions that can be read."""
    return [*FORMATS, *_ARRAYS]


def extension(file: Path) -> str:
    """Return the file's extension if it has a reader, else ""."""
    return next((known for known in extensions() if file.name.casefold().endswith(known)), "")


def read_file(path: Path, data: Data, external: Variables) -> list[Recording]:
    """Read the recordings of a file. `external` holds the arrays of its label file, if any."""
    if not path.stat().st_size:
        raise NotARecordingError("it is empty.")
    check_size(path.stat().st_size)
    if extension(path) in _ARRAYS:
        return [_without_impossible_rate(part) for part in read_arrays(path, data, external)]
    recording = _without_impossible_rate(FORMATS[extension(path)](path, data))
    if not recording.X.size:
        raise NotARecordingError("it is empty.")
    recording.separate_breaks()
    if extension(path) == ".gdf" and competition.complete_recording(recording, path, external):
        return [recording]
    if external:
        _label_from_file(recording, external, data)
    elif not recording.markers:
        recording.missing_labels = recording.missing_labels or "it has no markers."
    return [recording]


def _without_impossible_rate(recording: Recording) -> Recording:
    """Treat a stated rate such as -1 or NaN as missing, so that the user is asked for it."""
    if recording.sfreq is not None and not 1 <= recording.sfreq <= 1e6:
        recording.notes.append(f"The invalid sampling rate {recording.sfreq:g} Hz is ignored.")
        recording.sfreq = None
    return recording


def _label_from_file(recording: Recording, variables: Variables, data: Data) -> None:
    recording.missing_labels = ""
    try:
        if recording.is_continuous:
            name = label_continuous(recording, variables, data)
        else:
            name, y = choose_labels(variables, [len(recording.X)], data)
            recording.markers = labelled_trials(y)
        recording.notes.append(f"The labels are read from {name} in a separate label file.")
    except LabelsNotFoundError as error:
        if not recording.markers:
            recording.missing_labels = f"in its label file, {error}"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever error its reader raises."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # A damaged file can raise any type of exception.
        if isinstance(error, OutOfMemoryError):
            raise
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise OutOfMemoryError(
                f"Ran out of memory while reading {path}. Split it into runs, or downsample it."
            ) from error
        cause = str(error) or type(error).__name__
        if cause.startswith("Could not read"):
            raise
        # Tables and arrays can have layouts that no rule covers, so point to the general route.
        is_free_form = extension(path) in _ARRAYS or FORMATS.get(extension(path)) is read_text
        advice = f" {EPOCHS_ADVICE}" if is_free_form else ""
        raise ValueError(f"Could not read {path}: {cause}{advice}") from error
