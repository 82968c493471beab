"""Group trials into the sessions that are aligned together."""

import numpy as np

_BLOCK = 60  # trials; about ten minutes of recording


def session_groups(
    y: np.ndarray, subjects: np.ndarray | None, sessions: np.ndarray | None
) -> np.ndarray:
    """Give each subject's sessions numbers, in the order in which they appear.

    Where sessions are not given, blocks of consecutive trials stand in for them, unless the
    trials are so sorted that a block would not hold the classes evenly.
    """
    groups = np.empty(len(y), dtype=int)
    subjects = np.zeros(len(y)) if subjects is None else subjects
    n_groups = 0
    for subject in dict.fromkeys(subjects.tolist()):
        rows = np.flatnonzero(subjects == subject)
        if sessions is None:
            parts = np.array_split(rows, max(1, len(rows) // _BLOCK))
            parts = parts if all(_is_even(y[part], y[rows]) for part in parts) else [rows]
        else:
            parts = [
                rows[sessions[rows] == name] for name in dict.fromkeys(sessions[rows].tolist())
            ]
        for part in parts:
            groups[part], n_groups = n_groups, n_groups + 1
    return groups


def _is_even(part: np.ndarray, whole: np.ndarray) -> bool:
    return all(np.mean(part == label) > np.mean(whole == label) / 2 for label in np.unique(whole))


def mean_of_group(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the mean of each session's trials."""
    return np.array([values[groups == group].mean(axis=0) for group in range(groups.max() + 1)])


def neighbours(groups: np.ndarray, subjects: np.ndarray | None) -> np.ndarray:
    """Return for each trial another session of its subject, or its own if there is no other."""
    others = groups.copy()
    subjects = np.zeros(len(groups)) if subjects is None else subjects
    for subject in np.unique(subjects):
        rows = np.flatnonzero(subjects == subject)
        first, count = groups[rows].min(), len(np.unique(groups[rows]))
        shifts = 1 + np.arange(len(rows)) % max(1, count - 1)
        others[rows] = first + (groups[rows] - first + shifts) % count
    return others
