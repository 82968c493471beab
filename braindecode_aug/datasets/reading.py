"""Read trials or continuous signals for use outside a study."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._core.arguments import validate
from .._core.names import find_sessions, find_subjects
from .._core.trials import Trials
from .._core.units import MICROVOLTS_PER_VOLT
from .epoching.run import Run
from .layouts.layout import find_layout
from .loading.folder import Folder
from .loading.source import SubjectTrials, join_trials
from .opening import look_up, open_source
from .settings import Data, Preprocessing


def read_trials(
    dataset: str | Path,
    *,
    events: Any = None,
    pattern: str | None = None,
    sfreq: float | None = None,
    subjects: str | Sequence[int | str] | None = None,
    fmin: float = 8.0,
    fmax: float = 32.0,
    tmin: float | None = None,
    tmax: float | None = None,
    resample: float | None = None,
    **data: Any,
) -> mne.EpochsArray:
    """Read the trials that the benchmark would use, with a warning for every assumption made.

    Parameters
    ----------
    dataset : str | Path
        A file or a folder of recordings, or the name of a MOABB dataset.
    events : str | list | dict | None
        The classes, as ``"left=1,right=2"``, ``{"left": 1, "right": 2}`` or a list of markers.
    pattern : str | None
        The parts of a path that name the subject and the session, such as
        ``"{subject}/{session}/*.xdf"``.
    sfreq : float | None
        The sampling rate in Hz of files that do not state it.
    subjects : str | list | None
        The subjects to read. None reads all.
    fmin, fmax : float
        The pass band in Hz; 0 leaves that side open.
    tmin, tmax : float | None
        The window, in seconds after the cue.
    resample : float | None
        The sampling rate to resample to, in Hz.
    **data
        Further keys of a study's ``[data]``, such as ``sessions``, ``channels`` or ``ch_names``.

    Returns
    -------
    mne.EpochsArray, shape (n_trials, n_channels, n_times)
        In volts. Event names are the classes, and the metadata has "subject" and "session".

    Examples
    --------
    >>> epochs = read_trials("simulated", subjects="1,2", resample=80)
    >>> len(epochs), list(epochs.metadata)
    (480, ['subject', 'session'])
    """
    preprocessing = {"fmin": fmin, "fmax": fmax, "tmin": tmin, "tmax": tmax, "resample": resample}
    given = {"events": events, "pattern": pattern, "sfreq": sfreq, "subjects": subjects}
    settings = validate(Data, {"dataset": str(dataset), **given, **data})
    source = open_source(settings, validate(Preprocessing, preprocessing))
    if download := source.download_notice():
        print(download, file=sys.stderr)
    by_subject = {name: source.load(name) for name in source.subjects}
    epochs = as_epochs(by_subject, source.tmin, source.notices, settings.sessions)
    for notice in source.notices:
        warnings.warn(notice, stacklevel=2)
    return epochs


def as_epochs(
    by_subject: Mapping[Any, SubjectTrials],
    tmin: float,
    notices: list[str],
    sessions: list[str] | None,
) -> mne.EpochsArray:
    """Join the subjects' trials from some or all sessions, adding lost channels to `notices`."""
    parts = [(f"Subject {name}", one) for name, one in by_subject.items()]
    trials = join_trials(parts, "subjects", notices)
    subjects = np.repeat(list(by_subject), [len(one.y) for one in by_subject.values()])
    rows = trials.in_sessions(sessions)
    trials = trials.select(rows)
    classes, codes = np.unique(trials.y, return_inverse=True)
    return mne.EpochsArray(
        trials.X.astype(float) / MICROVOLTS_PER_VOLT,
        trials.info,
        np.column_stack([np.arange(len(codes)) * trials.X.shape[2], 0 * codes, codes + 1]),
        tmin,
        {name: code for code, name in enumerate(classes.tolist(), start=1)},
        metadata=pd.DataFrame({"subject": subjects[rows], "session": trials.sessions}),
        proj=False,
        verbose="error",
    )


class FileContent(NamedTuple):
    """The trials or the continuous signal of one file, in volts."""

    name: str
    session: tuple[Any, str]  # with its subject
    signal: Trials | mne.io.RawArray
    labels: list[str]
    cues: np.ndarray | None  # in seconds from the start of a continuous signal


def read_each_file(
    data: Data, window: Preprocessing | None, notes: list[str]
) -> Iterator[FileContent]:
    """Read the trials of each selected file or, without a `window`, its signal as it is stored.

    The trials may all be of one class. Guesses are added to `notes`. The folder is planned at once,
    and the files are then read one at a time.
    """
    if not isinstance(path := look_up(data), Path):
        raise ValueError(f"{data.dataset} is not a file or a folder of recordings.")
    folder = Folder(find_layout(path, data), window)
    notes += folder.notices
    return _contents(folder, data, is_whole=window is None)


def _contents(folder: Folder, data: Data, is_whole: bool) -> Iterator[FileContent]:
    known = list(folder.subjects)
    for subject in find_subjects(data.subjects, known) if data.subjects else known:
        sessions = folder.subjects[subject]
        for session in find_sessions(data.sessions or [], list(sessions)) or sessions:
            for run in sessions[session]:
                if is_whole:
                    signal = _whole_signal(run, folder.ch_names)
                else:
                    info = folder.info(subject)
                    signal = Trials(folder.cut(run, 0)[0], info=info, tmin=folder.window.tmin)
                cues = run.onset_samples / run.sfreq - run.tmin if run.is_continuous else None
                yield FileContent(run.outline.name, (subject, session), signal, run.labels, cues)


def _whole_signal(run: Run, ch_names: list[str]) -> Trials | mne.io.RawArray:
    """Read a file's epochs, or its continuous signal with markers and gaps as annotations."""
    outline, X = run.outline, run.read_signal(ch_names)
    info = mne.create_info(ch_names, run.sfreq, "eeg")
    if not run.is_continuous:
        return Trials(X, info=info, tmin=run.tmin)
    X[:, outline.missing] = np.nan
    marks = [*outline.recording.markers, *((gap, 0, "boundary") for gap in outline.recording.gaps)]
    table = pd.DataFrame(marks, columns=["start", "length", "name"]).dropna(subset="start")
    starts, lengths = table[["start", "length"]].astype(float).fillna(0).to_numpy().T / run.sfreq
    annotations = mne.Annotations(starts, lengths, table["name"].tolist())
    return mne.io.RawArray(X, info, verbose="error").set_annotations(annotations, verbose="error")
