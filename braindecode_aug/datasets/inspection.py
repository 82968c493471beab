"""Describe the trials that would be read, and provide them unfiltered for plotting."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.electrodes import Electrodes
from .._core.names import find_sessions
from .._core.units import MICROVOLTS_PER_VOLT
from .epoching.classes import format_counts
from .epoching.run import Run
from .loading.local import LocalSource
from .loading.source import Source
from .opening import open_source

_SECONDS_AROUND = 2.0


@dataclass(frozen=True)
class RawSession:
    """The unfiltered trials of a session, with some of the recording on either side."""

    subject: Any
    name: str
    X: np.ndarray  # (n_trials, n_channels, n_times), in microvolts
    is_recorded: np.ndarray  # (n_trials, n_times); false in a dropout, and beyond a gap or an end
    y: np.ndarray
    electrodes: Electrodes
    sfreq: float
    times: np.ndarray  # in seconds after the cue
    window: tuple[float, float]  # the part that is used


def describe(source: Source) -> tuple[list[str], pd.DataFrame]:
    """Return summary lines, and a table of the number of trials in each session and class."""
    rows, resampled = [], ""
    if isinstance(source, LocalSource):  # Its files need not be read again.
        for subject in source.subjects:
            for session, runs in source.folder.subjects[subject].items():
                labels = [source.class_of.get(label) for run in runs for label in run.labels]
                rows.append(_row(source, subject, session, labels, [r.outline.name for r in runs]))
        ch_names, (first, last) = source.ch_names, source.span
        sfreq = source.preprocessing.resample or source.folder.window.sfreq
        if sfreq != source.folder.window.sfreq:
            resampled = f", resampled from {source.folder.window.sfreq:g} Hz"
    else:
        for subject in source.subjects:
            trials = source.load(subject)
            for session in dict.fromkeys(trials.sessions.tolist()):
                labels = trials.y[trials.sessions == session].tolist()
                rows.append(_row(source, subject, session, labels, []))
        ch_names, sfreq = trials.info["ch_names"], trials.info["sfreq"]
        first, last = source.tmin, source.tmin + (trials.X.shape[2] - 1) / sfreq
    table = pd.DataFrame(rows, columns=["Subject", "Session", *source.classes, "Files"])
    wanted = find_sessions(source.data.sessions or [], list(table.iloc[:, 1].unique()))
    table = table[table.iloc[:, 1].isin(wanted)] if wanted else table
    totals = table.iloc[:, 2:-1].to_numpy().sum(axis=0)
    facts = [
        f"Subjects: {len(source.subjects)}, with {len(table)} session(s) in all",
        f"Channels: {', '.join(ch_names)}",
        f"Rate: {sfreq:g} Hz{resampled}",
        f"Markers: {format_counts(source.marker_counts or dict(zip(source.classes, totals, strict=True)))}",
        f"Trials: {totals.sum()}, from {first:g} to {last:.4g} s after the cue",
    ]
    return facts, table


def _row(source: Source, subject: Any, session: str, y: list[Any], files: list[str]) -> list[Any]:
    counts = Counter(y)
    return [subject, session, *(counts[c] for c in source.classes), ", ".join(dict.fromkeys(files))]


def raw_sessions(source: Source, table: pd.DataFrame) -> Iterator[RawSession]:
    """Yield the sessions that `describe` has listed, one at a time."""
    unfiltered = source.preprocessing.model_copy(
        update={"fmin": 0, "fmax": 0, "resample": None, "standardize": "none"}
    )
    for subject in source.subjects:
        sessions = table.iloc[:, 1][table.iloc[:, 0] == subject].tolist()
        names = {s: f"{subject}, {s}" if len(source.subjects) > 1 else s for s in sessions}
        if isinstance(source, LocalSource):
            runs = source.folder.subjects[subject]
            yield from (_local_session(source, subject, names[s], runs[s]) for s in sessions)
            continue
        trials = open_source(source.data, unfiltered).load(subject)
        electrodes, sfreq = Electrodes.of(trials.info), trials.info["sfreq"]
        times = source.tmin + np.arange(trials.X.shape[2]) / sfreq
        for session in sessions:
            X, y = (values[trials.sessions == session] for values in (trials.X, trials.y))
            signal = (X, np.ones_like(X[:, 0], bool), y, electrodes, sfreq)
            yield RawSession(subject, names[session], *signal, times, (times[0], times[-1]))


def _local_session(source: LocalSource, subject: Any, name: str, runs: list[Run]) -> RawSession:
    sfreq, tmin, n_times = source.folder.window
    # A window that starts late still shows the time before the cue.
    context = _SECONDS_AROUND + max(tmin, 0) if all(run.is_continuous for run in runs) else 0
    margin = round(context * sfreq)
    times = tmin + np.arange(-margin, n_times + margin) / sfreq
    X = np.concatenate([source.folder.cut(run, context)[0] for run in runs]) * MICROVOLTS_PER_VOLT
    is_recorded = np.ones_like(X[:, 0], bool)
    if margin:
        is_recorded = np.concatenate([_is_recorded(run, times) for run in runs])
    y = np.array([source.class_of[label] for run in runs for label in run.labels])
    electrodes = Electrodes.of(source.folder.info(subject))
    return RawSession(subject, name, X, is_recorded, y, electrodes, sfreq, times, source.span)


def _is_recorded(run: Run, times: np.ndarray) -> np.ndarray:
    """Mark the times that lie in each trial's gapless stretch and in no dropout.

    Returns a mask of shape (n_trials, len(times)).
    """
    samples = run.onset_samples[:, None] + np.rint((times - run.tmin) * run.sfreq).astype(int)
    first, stop = run.stretches().T[..., None]
    return (samples >= first) & (samples < stop) & ~np.isin(samples, run.outline.missing)
