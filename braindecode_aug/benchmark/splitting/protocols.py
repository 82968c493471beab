"""The protocols that a study can name.

MOABB is imported where it is used: reading a study needs this table, and must be quick.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..studies.settings import Settings
from .calibration import Calibration
from .splitter import Sessions, Split, Splitter, make_split
from .subject import LoadedSubject


class Holdout(Splitter):
    """One split per subject."""

    description = "train on a subject's training sessions, test on the test sessions"

    def check_settings(self) -> None:
        if not self.sessions.has_both_kinds:
            raise ValueError(
                "holdout needs training and test sessions, but the sessions are "
                f"{', '.join(self.sessions.used)}. "
                "Name some in test_sessions, or choose another protocol."
            )

    def divide(self, subject: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        is_test = self.sessions.is_test(subject, rows)
        if is_test.any() and not is_test.all():
            yield make_split(subject, {subject.subject: rows[~is_test]}, rows[is_test])


class WithinSession(Splitter):
    """One split for each fold of each session."""

    description = "stratified folds inside each session"

    def divide(self, subject: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        from moabb.evaluations.splitters import WithinSessionSplitter

        folds = self.settings.folds
        for name in dict.fromkeys(subject.sessions[rows]):
            session = rows[subject.sessions[rows] == name]
            classes, counts = np.unique(subject.y[session], return_counts=True)
            if counts.min() < folds:
                raise ValueError(
                    f"{folds} folds need {folds} trials a class, but {subject.describe(session)} has "
                    f"{counts.min()} of {classes[counts.argmin()]}. Lower folds, or leave it out."
                )
            splitter = WithinSessionSplitter(folds, shuffle=True, random_state=seed)
            for fold, (train, test) in enumerate(splitter.split(*_for_moabb(subject, session))):
                yield make_split(subject, {subject.subject: session[train]}, session[test], fold)


class CrossSession(Splitter):
    """One split per session."""

    description = "test on each session in turn, train on the subject's others"

    def divide(self, subject: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        from moabb.evaluations.splitters import CrossSessionSplitter

        for train, test in CrossSessionSplitter().split(*_for_moabb(subject, rows)):
            yield make_split(subject, {subject.subject: rows[train]}, rows[test])


class CrossSubject(Splitter):
    """One split per subject."""

    description = "test on each subject in turn, train on all the others"
    offers_others = True

    def divide(self, subject: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        yield make_split(subject, self.others(subject), rows)


PROTOCOLS: dict[str, type[Splitter]] = {
    "holdout": Holdout,
    "within-session": WithinSession,
    "cross-session": CrossSession,
    "cross-subject": CrossSubject,
    "calibration": Calibration,
}


def choose_protocol(
    study: Settings, subjects: Mapping[str, LoadedSubject], needs_others: bool
) -> Splitter:
    """Apply the study's protocol; "auto" is holdout where the sessions allow it."""
    name, sessions = study.protocol.name, Sessions.of(study, subjects)
    if name == "auto":
        name = "holdout" if sessions.has_both_kinds else "within-session"
    return PROTOCOLS[name](name, study.protocol, subjects, sessions, needs_others)


def _for_moabb(subject: LoadedSubject, rows: np.ndarray) -> tuple[np.ndarray, Any]:
    import pandas as pd

    metadata = pd.DataFrame({"subject": subject.subject, "session": subject.sessions[rows]})
    return subject.y[rows], metadata
