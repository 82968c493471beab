"""Read local files without any preprocessing, for a decoder that brings its own."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._core.names import find_sessions, find_subjects
from .epoching.outline import outline_recordings
from .epoching.plan import choose_units, grouped_notes
from .formats.lookup import reading
from .layouts.discovery import read_signals
from .layouts.layout import Layout, find_layout
from .loading.folder import Folder
from .opening import look_up
from .settings import Data, Preprocessing


class FileTrials(NamedTuple):
    """The trials of one file, in volts."""

    name: str
    X: np.ndarray
    info: mne.Info
    labels: list[str]
    cues: np.ndarray | None  # in seconds from the start of a continuous signal


def trials_by_file(data: Data, window: Preprocessing, notes: list[str]) -> Iterator[FileTrials]:
    """Yield the trials of each file, which may all be of one class. Guesses are added to `notes`."""
    folder = Folder(_layout_of(data), window)
    notes += folder.notices
    info = mne.create_info(folder.ch_names, folder.window.sfreq, "eeg")
    known = list(folder.subjects)
    for subject in find_subjects(data.subjects, known) if data.subjects else known:
        sessions = folder.subjects[subject]
        for session in find_sessions(data.sessions or [], list(sessions)) or sessions:
            for run in sessions[session]:
                cues = run.places / run.sfreq - run.tmin if run.is_continuous else None
                yield FileTrials(run.outline.name, folder.cut(run, 0)[0], info, run.labels, cues)


def signals_by_file(data: Data, notes: list[str]) -> Iterator[tuple[str, mne.io.RawArray]]:
    """Yield the continuous signal of each file, with its breaks marked, whatever its markers."""
    layout = _layout_of(data)
    notes += layout.notes
    outlines = outline_recordings(layout, read_signals(layout, notes), notes)
    factors = choose_units(outlines, layout.data)
    notes += grouped_notes(outlines)
    for outline, to_volts in zip(outlines, factors, strict=True):
        if not outline.recording.is_continuous:
            raise ValueError(
                f"{outline.name} holds trials that are already cut, and no continuous signal."
            )
        names = list(outline.channels)
        with reading(outline.stored.path):
            X = outline.read_signal(names, None) * to_volts
        X[:, outline.missing] = np.nan
        raw = mne.io.RawArray(X, mne.create_info(names, outline.sfreq, "eeg"), verbose="error")
        breaks = np.array(outline.recording.gaps) / outline.sfreq
        yield (
            outline.name,
            raw.set_annotations(mne.Annotations(breaks, 0, "boundary"), verbose="error"),
        )


def _layout_of(data: Data) -> Layout:
    if not isinstance(path := look_up(data), Path):
        raise ValueError(f"{data.dataset} is not a file or a folder of recordings.")
    return find_layout(path, data)
