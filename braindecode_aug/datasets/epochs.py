"""A folder of MNE epochs files."""

import re
import unicodedata
from functools import partial
from pathlib import Path

import mne
import numpy as np

from .._core.names import label_key
from .layouts.names import entity
from .loading.folder import RecordingFile, RecordingFolder, existing_folder, reading

_ENDING = re.compile(r"[-_]epo\.fif(\.gz)?$", re.IGNORECASE)


class EpochsFolder(RecordingFolder):
    """A folder of files named like ``sub-01_ses-train-epo.fif``, as a MOABB dataset.

    Event names become the classes. Every trial is kept, and a paradigm's filter sees each one
    alone. Files are brought to the good EEG channels, sampling rate and time window that they
    share.

    Parameters
    ----------
    path : str | Path
        The folder. Subfolders are searched too, and may carry the ``sub-`` and ``ses-`` parts.
        Names may end in ``-epo.fif`` or ``_epo.fif``, with or without ``.gz``.

    Attributes
    ----------
    notices : list of str
        What had to be left out or changed to make the files alike.
    """

    def __init__(self, path: str | Path) -> None:
        root = existing_folder(path)
        files, strays = [], []
        seen: dict[tuple[str, ...], Path] = {}
        for found in find_epochs_files(root):
            text = unicodedata.normalize("NFC", _ENDING.sub("", found.relative_to(root).as_posix()))
            subject, session = entity("sub", text), entity("ses", text).casefold()
            if not subject:
                strays.append(found.name)
                continue
            # A second copy of a recording would put the same trials in training and in test.
            identity = (
                label_key(subject),
                label_key(session),
                text.rpartition("/")[2].casefold(),
            )
            if seen.setdefault(identity, found) != found:
                raise ValueError(f"{seen[identity]} and {found} name the same recording; keep one.")
            files.append(_read_header(found, subject, session))
        if not files:
            raise ValueError(
                f"{root} holds no epochs file named like sub-01_ses-1-epo.fif."
                + (f" {strays[0]} lacks the sub- part." if strays else "")
            )
        super().__init__(root, files, "EpochsFolder")
        self.notices += [f"{name} is left out: its name has no sub- part." for name in strays]


def find_epochs_files(root: Path) -> list[Path]:
    """List the epochs files under `root`, other than hidden ones."""
    return [
        path
        for path in sorted(root.rglob("*"))
        if _ENDING.search(path.name)
        and not any(part.startswith(".") for part in path.relative_to(root).parts)
    ]


def has_named_epochs_files(root: Path) -> bool:
    """Tell whether a folder holds an epochs file whose path names its subject."""
    return any(entity("sub", path.relative_to(root).as_posix()) for path in find_epochs_files(root))


def _read_header(path: Path, subject: str, session: str) -> RecordingFile:
    with reading(path):
        epochs = mne.read_epochs(path, preload=False, verbose="error")
        if not len(epochs.events):
            raise ValueError("it holds no trials.")
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names[code] for code in epochs.events[:, 2]]
    return RecordingFile(
        path,
        subject,
        session,
        epochs.info,
        labels,
        epochs.tmin,
        len(epochs.times),
        partial(_read_trials, path),
    )


def _read_trials(path: Path, picks: list[str]) -> np.ndarray:
    return mne.read_epochs(path, verbose="error").get_data(picks=picks)
