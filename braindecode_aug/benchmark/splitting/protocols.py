"""The protocols that a study can name.

MOABB is imported where it is used: reading a study needs this table, and must be quick.
"""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.names import find_sessions
from ..settings import Settings
from .splitter import Sessions, Split, Splitter, make_split
from .subject import LoadedSubject


class CalibrationProtocol(Splitter):
    """One split for each number of calibration trials, all with the same test set."""

    description = (
        "train on the other subjects and a few trials of the target, or ones generated from them"
    )
    offers_others = True

    def check_settings(self) -> None:
        if 0 in self.settings.trials and not self.settings.others:
            raise ValueError(
                "protocol.trials includes 0 and protocol.others is false, so nothing is left to train on."
            )

    def divide(self, subject: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        has_test_sessions, sessions = self.sessions.has_both_kinds, subject.sessions[rows]
        is_test = self.sessions.is_test(subject, rows) & has_test_sessions
        named = find_sessions(self.settings.calibration_sessions or [], self.sessions.used)
        pool = rows[~is_test & np.isin(sessions, named or self.sessions.used)]
        if not len(pool) or (has_test_sessions and not is_test.any()):
            return
        if self.settings.pick == "random":
            rng = np.random.default_rng([seed, zlib.crc32(subject.y[pool].tobytes())])
            pool = rng.permutation(pool)
        sets = {
            size: rows[~is_test] if size == "all" else _take_evenly(subject, pool, size)
            for size in self.settings.trials
        }
        # One test set for every number of trials, so that their scores can be compared.
        largest = max(sets.values(), key=len)
        test = rows[is_test] if has_test_sessions else np.setdiff1d(rows, largest)
        if not len(test):
            raise ValueError(
                f"Calibration leaves no trial to test on: {subject.describe(rows)}. Lower protocol.trials."
            )
        others = self.others(subject) if self.settings.others or self.needs_others else {}
        for size, labelled in sets.items():
            train = {**others, subject.subject: labelled} if len(labelled) else others
            split = make_split(subject, train, test)
            yield replace(split, n_calibration=len(labelled), uses_all_trials=size == "all")


def _take_evenly(subject: LoadedSubject, pool: np.ndarray, n_trials: int) -> np.ndarray:
    """Take the first trials of each class, so that a smaller set lies within a larger one."""
    classes = np.unique(subject.y)
    if 0 < n_trials < 2 * len(classes):
        raise ValueError(
            f"protocol.trials includes {n_trials}, but {len(classes)} "
            f"classes need at least {2 * len(classes)} trials, or 0."
        )
    taken = []
    for position, label in enumerate(classes):
        available = pool[subject.y[pool] == label]
        wanted = len(range(position, n_trials, len(classes)))
        if len(available) < wanted:
            raise ValueError(
                f"Calibrating on {n_trials} trials needs {wanted} of {label}, but "
                f"{subject.describe(pool)} has {len(available)}. Lower protocol.trials."
            )
        taken.append(available[:wanted])
    return np.sort(np.concatenate(taken))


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
                    f"{folds} folds need {folds} trials per class, but {subject.describe(session)} has "
                    f"{counts.min()} of {classes[counts.argmin()]}. "
                    "Lower protocol.folds, or leave that session out."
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
    "calibration": CalibrationProtocol,
}


def choose_protocol(
    study: Settings, subjects: Mapping[str, LoadedSubject], adapters: list[str]
) -> Splitter:
    """Apply the study's protocol; "auto" is holdout where the sessions allow it.

    `adapters` names the models that are pre-trained on the other subjects.
    """
    name, sessions = study.protocol.name, Sessions.of(study, subjects)
    if name == "auto":
        name = "holdout" if sessions.has_both_kinds else "within-session"
    splitter = PROTOCOLS[name](name, study.protocol, subjects, sessions, bool(adapters))
    if adapters and not splitter.offers_others:
        raise ValueError(f"{adapters[0]} learns from other subjects: use --protocol calibration.")
    return splitter


def _for_moabb(subject: LoadedSubject, rows: np.ndarray) -> tuple[np.ndarray, Any]:
    import pandas as pd

    metadata = pd.DataFrame({"subject": subject.subject, "session": subject.sessions[rows]})
    return subject.y[rows], metadata
