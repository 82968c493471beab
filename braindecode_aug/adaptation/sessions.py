"""Group trials into the stretches that are aligned together."""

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
