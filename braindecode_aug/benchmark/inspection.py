"""Read a study's trials without training: to look at, or to use in one's own code."""

import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._core.channels import locate_channels
from .._core.names import find_sessions
from .._core.units import MICROVOLTS_PER_VOLT
from ..datasets.epoching.classes import listed
from .splitting.source import Source
from .splitting.subject import LoadedSubject
from .study import Study, load_study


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
    """Read the trials that the benchmark would use, and warn of every guess.

    Parameters
    ----------
    dataset : str | Path
        A file or a folder of recordings, or the name of a MOABB dataset.
    events : str | list | dict | None
        The classes, as ``"left=1,right=2"``, ``{"left": 1, "right": 2}`` or a list of markers.
    pattern : str | None
        Where paths name people and days, such as ``"{subject}/{session}/*.xdf"``.
    sfreq : float | None
        The rate in Hz of files that do not tell it.
    subjects : str | list | None
        Those to read. None reads all.
    fmin, fmax : float
        The pass band in Hz; 0 leaves that side open.
    tmin, tmax : float | None
        The window, in seconds after the cue.
    resample : float | None
        The rate to return, in Hz.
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
    band = {"fmin": fmin, "fmax": fmax, "tmin": tmin, "tmax": tmax, "resample": resample}
    given = {"events": events, "pattern": pattern, "sfreq": sfreq, "subjects": subjects}
    study = Study.model_validate(
        {"data": {"dataset": str(dataset), **given, **data}, "preprocessing": band}
    )
    source = Source(study)
    loaded = [(subject, np.load(subject.file)) for subject in _each_subject(source)]
    info, names = loaded[0][0].info, loaded[0][0].info["ch_names"]
    for subject, _ in loaded:
        names = list(locate_channels(names, subject.info["ch_names"]))
    if len(names) < max(subject.info["nchan"] for subject, _ in loaded):
        source.notices.append(f"Only the {len(names)} channels that all subjects have are read.")
    X = np.concatenate(
        [X[:, list(locate_channels(names, s.info["ch_names"]).values())] for s, X in loaded]
    )
    people = np.repeat(source.subjects, [len(subject.y) for subject, _ in loaded])
    sessions = np.concatenate([subject.sessions for subject, _ in loaded])
    rows = np.isin(
        sessions,
        find_sessions(study.data.sessions or [], list(dict.fromkeys(sessions.tolist())))
        or sessions,
    )
    classes, codes = np.unique(
        np.concatenate([subject.y for subject, _ in loaded])[rows], return_inverse=True
    )
    for notice in source.notices:
        warnings.warn(notice, stacklevel=2)
    return mne.EpochsArray(
        X[rows].astype(float) / MICROVOLTS_PER_VOLT,
        mne.pick_info(info, [info["ch_names"].index(name) for name in names]),
        np.column_stack([np.arange(len(codes)) * X.shape[2], 0 * codes, codes + 1]),
        source.tmin,
        {name: code for code, name in enumerate(classes.tolist(), start=1)},
        metadata=pd.DataFrame({"subject": people[rows], "session": sessions[rows]}),
        verbose="error",
    )


def describe(study: Study) -> tuple[list[str], pd.DataFrame, list[str]]:
    """Return facts about a study's data, the trials of each session and class, and the guesses."""
    source, rows = Source(load_study(study)), []
    for subject in _each_subject(source):
        for session in subject.session_names:
            counts = Counter(subject.y[subject.sessions == session].tolist())
            files = ", ".join(dict.fromkeys(path.name for path in subject.sources.get(session, [])))
            rows.append(
                [subject.subject, session, *(counts[name] for name in source.classes), files]
            )
    table = pd.DataFrame(rows, columns=["Subject", "Session", *source.classes, "Files"])
    wanted = find_sessions(study.data.sessions or [], list(table.iloc[:, 1].unique()))
    table = table[table.iloc[:, 1].isin(wanted)] if wanted else table
    info, counts = subject.info, table.iloc[:, 2:-1].to_numpy()
    window = getattr(source.dataset, "trial_window", None)
    resampled = (
        f", resampled from {window.sfreq:g} Hz" if window and window.sfreq != info["sfreq"] else ""
    )
    markers = getattr(
        source.dataset, "marker_counts", dict(zip(source.classes, counts.sum(axis=0), strict=True))
    )
    last = source.tmin + (subject.n_times - 1) / info["sfreq"]
    facts = [
        f"Subjects: {len(source.subjects)}, with {len(table)} session(s) in all",
        f"Channels: {', '.join(info['ch_names'])}",
        f"Rate: {info['sfreq']:g} Hz{resampled}",
        f"Markers: {listed(markers)}",
        f"Trials: {counts.sum()}, from {source.tmin:g} to {last:.4g} s after the cue",
    ]
    return facts, table, source.notices


def _each_subject(source: Source) -> Iterator[LoadedSubject]:
    """Yield the subjects in turn, each of whose files lasts until the next is loaded."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in source.subjects:
            yield source.load(name, Path(scratch, "signal.npy"))
