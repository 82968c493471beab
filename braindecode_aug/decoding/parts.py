"""Labelled trials, and their division into training and validation parts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit

from .settings import Training


@dataclass(frozen=True)
class SplitPart:
    """Trials with their labels, subjects and sessions."""

    X: np.ndarray
    y: np.ndarray
    subjects: np.ndarray
    sessions: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray) -> "SplitPart":
        return SplitPart(self.X[rows], self.y[rows], self.subjects[rows], self.sessions[rows])


def join(*parts: SplitPart) -> SplitPart:
    """Concatenate parts."""
    columns = zip(*((p.X, p.y, p.subjects, p.sessions) for p in parts), strict=True)
    return SplitPart(*(np.concatenate(column) for column in columns))


def gather(subjects: Mapping[str, SplitPart], rows: Mapping[str, np.ndarray]) -> SplitPart:
    """Take the given rows of each subject."""
    return join(*(subjects[subject][taken] for subject, taken in rows.items()))


def inner_splits(
    y: np.ndarray, training: Training, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split a training part into training and validation rows, once for each voting network."""
    if training.vote_folds > 1:
        return list(
            StratifiedKFold(training.vote_folds, shuffle=True, random_state=seed).split(y, y)
        )
    if training.validation:
        return list(
            StratifiedShuffleSplit(1, test_size=training.validation, random_state=seed).split(y, y)
        )
    return [(np.arange(len(y)), np.arange(0))]
