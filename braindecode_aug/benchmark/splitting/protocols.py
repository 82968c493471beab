"""Divide subjects' trials into training and test parts."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from moabb.evaluations.splitters import CrossSessionSplitter, WithinSessionSplitter

from ..._core.names import find_sessions
from ..studies.settings import Study
from .source import LoadedSubject

PROTOCOLS = {
    "holdout": "train on a subject's training sessions, test on the test sessions",
    "within-session": "stratified folds inside each session",
    "cross-session": "test on each session in turn, train on the subject's others",
    "cross-subject": "test on each subject in turn, train on all the others",
    "calibration": "train on the other subjects and a few trials of the target, or ones made from them",
}


@dataclass(frozen=True)
class Split:
    """Rows to train on, by subject, and the rows of one subject to test on."""

    subject: str
    session: str  # of the test rows
    fold: int
    train: dict[str, np.ndarray]
    test: np.ndarray
    # Under the calibration protocol: how many of the subject's own trials are among `train`.
    n_calibration: int | None = None


class Splitter:
    """A study's protocol, applied to loaded subjects."""

    def __init__(
        self, study: Study, recordings: Mapping[str, LoadedSubject], needs_others: bool
    ) -> None:
        self._protocol, self._recordings = study.protocol, recordings
        known = list(dict.fromkeys(s for r in recordings.values() for s in r.session_names))
        used = find_sessions(study.data.sessions or [], known) or known
        self._rows = {s: np.flatnonzero(np.isin(r.sessions, used)) for s, r in recordings.items()}
        self._test_sessions = find_sessions(self._protocol.test_sessions or [], used)
        if self._protocol.test_sessions is None:
            self._test_sessions = [
                s for s in used if "test" in s.casefold() or "eval" in s.casefold()
            ]
        self._calibration_sessions = (
            find_sessions(self._protocol.calibration_sessions or [], used) or used
        )
        self._needs_others = needs_others
        self._has_both = has_both = 0 < len(self._test_sessions) < len(used)
        self.name: str = self._protocol.name
        if self.name == "auto":
            self.name = "holdout" if has_both else "within-session"
        elif self.name == "holdout" and not has_both:
            raise ValueError(
                f"holdout needs training and test sessions, but the sessions are {', '.join(used)}. "
                "Name some in test_sessions, or choose another protocol."
            )
        if self.name == "calibration" and 0 in self._protocol.trials and not self._protocol.others:
            raise ValueError(
                "trials has 0 while others is false, which leaves nothing to train on."
            )
        self.notices: list[str] = []

    def splits(self, subject: str, seed: int) -> list[Split]:
        """List the splits that test on a subject; none, with a notice, if it lacks sessions."""
        divide = getattr(self, "_" + self.name.replace("-", "_"))
        recording = self._recordings[subject]
        splits = (
            list(divide(recording, self._rows[subject], seed)) if len(self._rows[subject]) else []
        )
        if not splits and seed == 0:
            everything = recording.describe(np.arange(len(recording.y)))
            self.notices.append(f"Left out, since {self.name} needs more sessions: {everything}.")
        for split in splits:
            self._check(split)
        return splits

    def _holdout(self, recording: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        is_test = np.isin(recording.sessions[rows], self._test_sessions)
        if is_test.any() and not is_test.all():
            yield _split(recording, {recording.subject: rows[~is_test]}, rows[is_test])

    def _within_session(
        self, recording: LoadedSubject, rows: np.ndarray, seed: int
    ) -> Iterator[Split]:
        folds = self._protocol.folds
        for session in dict.fromkeys(recording.sessions[rows]):
            own = rows[recording.sessions[rows] == session]
            classes, counts = np.unique(recording.y[own], return_counts=True)
            if counts.min() < folds:
                raise ValueError(
                    f"{folds} folds need {folds} trials a class, but {recording.describe(own)} has "
                    f"{counts.min()} of {classes[counts.argmin()]}. Lower folds, or leave it out."
                )
            splitter = WithinSessionSplitter(folds, shuffle=True, random_state=seed)
            for fold, (train, test) in enumerate(splitter.split(*_moabb_arguments(recording, own))):
                yield _split(recording, {recording.subject: own[train]}, own[test], fold)

    def _cross_session(
        self, recording: LoadedSubject, rows: np.ndarray, seed: int
    ) -> Iterator[Split]:
        for train, test in CrossSessionSplitter().split(*_moabb_arguments(recording, rows)):
            yield _split(recording, {recording.subject: rows[train]}, rows[test])

    def _cross_subject(
        self, recording: LoadedSubject, rows: np.ndarray, seed: int
    ) -> Iterator[Split]:
        yield _split(recording, self._others(recording), rows)

    def _calibration(
        self, recording: LoadedSubject, rows: np.ndarray, seed: int
    ) -> Iterator[Split]:
        protocol, sessions = self._protocol, recording.sessions[rows]
        is_test = np.isin(sessions, self._test_sessions) & self._has_both
        usable = rows[~is_test]
        pool = rows[~is_test & np.isin(sessions, self._calibration_sessions)]
        if not len(pool) or (self._has_both and not is_test.any()):
            return
        if protocol.pick == "random":
            pool = np.random.default_rng(
                [seed, zlib.crc32(recording.y[pool].tobytes())]
            ).permutation(pool)
        chosen = {
            n: usable if n == "all" else _take_evenly(recording, pool, n) for n in protocol.trials
        }
        # One test part for every number of trials, so that their scores can be compared.
        test = (
            rows[is_test] if self._has_both else np.setdiff1d(rows, max(chosen.values(), key=len))
        )
        if not len(test):
            raise ValueError(
                f"Calibration leaves no trial to test on: {recording.describe(rows)}. Lower trials."
            )
        others = self._others(recording) if self._needs_others else {}
        for own in chosen.values():
            train = {**others, recording.subject: own} if len(own) else others
            yield replace(_split(recording, train, test), n_calibration=len(own))

    def _others(self, target: LoadedSubject) -> dict[str, np.ndarray]:
        others = {s: rows for s, rows in self._rows.items() if s != target.subject and len(rows)}
        if not others:
            raise ValueError(
                f"{self.name} needs at least two subjects, but got only {target.subject}."
            )
        for subject in others:
            if _layout(self._recordings[subject]) != _layout(target):
                raise ValueError(
                    f"{self.name} pools subjects, but {subject} and {target.subject} differ in "
                    "channels, rate or length. Set channels and resample in the study."
                )
        return others

    def _check(self, split: Split) -> None:
        target = self._recordings[split.subject]
        seen = {
            label
            for s, rows in split.train.items()
            for label in self._recordings[s].y[rows].tolist()
        }
        unseen = sorted(set(target.y[split.test].tolist()) - seen)
        if unseen or len(seen) < 2:
            where = "; ".join(self._recordings[s].describe(rows) for s, rows in split.train.items())
            raise ValueError(
                f"A training part has no trials of {', '.join(unseen) or 'a second class'}: {where}. "
                "Leave out that subject, session or event, or choose another protocol."
            )


def _split(
    recording: LoadedSubject, train: dict[str, np.ndarray], test: np.ndarray, fold: int = 0
) -> Split:
    session = "+".join(dict.fromkeys(recording.sessions[test].tolist()))
    return Split(recording.subject, session, fold, train, test)


def _take_evenly(recording: LoadedSubject, pool: np.ndarray, n_trials: int) -> np.ndarray:
    """Take the first trials of each class, so that a smaller set lies within a larger one."""
    classes = np.unique(recording.y)
    if 0 < n_trials < 2 * len(classes):
        raise ValueError(
            f"trials has {n_trials}, but {len(classes)} classes need at least {2 * len(classes)}, or 0."
        )
    taken = []
    for position, label in enumerate(classes):
        own, wanted = pool[recording.y[pool] == label], len(range(position, n_trials, len(classes)))
        if len(own) < wanted:
            raise ValueError(
                f"Calibrating on {n_trials} trials needs {wanted} of {label}, but "
                f"{recording.describe(pool)} has {len(own)}. Lower trials."
            )
        taken.append(own[:wanted])
    return np.sort(np.concatenate(taken))


def _layout(recording: LoadedSubject) -> tuple[list[str], float, int]:
    return recording.info["ch_names"], recording.info["sfreq"], recording.n_times


def _moabb_arguments(recording: LoadedSubject, rows: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    return recording.y[rows], pd.DataFrame(
        {"subject": recording.subject, "session": recording.sessions[rows]}
    )
