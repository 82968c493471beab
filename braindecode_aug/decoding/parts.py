"""Gather the trials of a split, and set validation parts aside."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit

from .._core.units import nonzero_std
from ..spatial.transformer import Whitening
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


def standardize(kind: str, learned_from: SplitPart, *others: SplitPart) -> list[SplitPart]:
    """Standardise all parts by the mean and standard deviation of the first."""
    parts = [learned_from, *others]
    if kind not in ("channel", "global"):
        return parts
    axes = (0, 2) if kind == "channel" else None
    mean = learned_from.X.mean(axis=axes, keepdims=True, dtype=np.float64).astype(np.float32)
    spread = nonzero_std((learned_from.X - mean).std(axis=axes, keepdims=True))
    return [replace(part, X=(part.X - mean) / spread) for part in parts]


def whiten(learned_from: SplitPart, *others: SplitPart) -> list[SplitPart]:
    """Whiten all parts by the covariance of the first."""
    matrix = Whitening().fit(learned_from.X).matrix_
    return [replace(part, X=matrix @ part.X) for part in (learned_from, *others)]
