"""Describe the trials that would be read."""

from collections import Counter

import pandas as pd

from .._core.names import find_sessions
from .epoching.classes import listed
from .loading.source import Source


def describe(source: Source) -> tuple[list[str], pd.DataFrame]:
    """Return facts about the data, and the number of trials of each session and class."""
    rows = []
    for subject in source.subjects:
        trials = source.load(subject)
        for session in dict.fromkeys(trials.sessions.tolist()):
            counts = Counter(trials.y[trials.sessions == session].tolist())
            files = ", ".join(dict.fromkeys(trials.files.get(session, [])))
            rows.append([subject, session, *(counts[name] for name in source.classes), files])
    table = pd.DataFrame(rows, columns=["Subject", "Session", *source.classes, "Files"])
    wanted = find_sessions(source.data.sessions or [], list(table.iloc[:, 1].unique()))
    table = table[table.iloc[:, 1].isin(wanted)] if wanted else table
    info, totals = trials.info, table.iloc[:, 2:-1].to_numpy().sum(axis=0)
    markers = source.marker_counts or dict(zip(source.classes, totals, strict=True))
    last = source.tmin + (trials.X.shape[2] - 1) / info["sfreq"]
    facts = [
        f"Subjects: {len(source.subjects)}, with {len(table)} session(s) in all",
        f"Channels: {', '.join(info['ch_names'])}",
        f"Rate: {info['sfreq']:g} Hz",
        f"Markers: {listed(markers)}",
        f"Trials: {totals.sum()}, from {source.tmin:g} to {last:.4g} s after the cue",
    ]
    return facts, table
