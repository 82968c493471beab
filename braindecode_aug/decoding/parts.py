"""Labelled trials, and their division into training and validation parts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedKFold, StratifiedShuffleSplit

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


def folds_for_choosing(
    known: SplitPart, subject: str | None, n_folds: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split a training part into rows to train on and rows to judge by, like its outer split.

    The judging rows are the tested subject's. If it has none of theirs, they are whole other people.
    """
    rows, own = np.arange(len(known)), np.flatnonzero(known.subjects == subject)
    if not len(own) and (n_people := len(set(known.subjects))) > 1:
        return list(GroupKFold(min(n_folds, n_people)).split(rows, groups=known.subjects))
    own = own if len(own) else rows
    if (fewest := np.unique(known.y[own], return_counts=True)[1].min()) < max(n_folds, 3):
        raise ValueError(
            f"Choosing by {n_folds} folds needs {max(n_folds, 3)} training trials a class, but one has "
            f"{fewest}."
        )
    # Folds that are not shuffled show some of the drift that later trials will have.
    parts = StratifiedKFold(n_folds).split(own, known.y[own])
    return [(np.setdiff1d(rows, own[held_out]), own[held_out]) for _, held_out in parts]
