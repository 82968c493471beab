"""What all protocols share: the sessions in use, and the checks of a split."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..._core.names import find_sessions
from ..._core.timing import same_rate
from ..settings import ProtocolSettings, Settings
from .subject import LoadedSubject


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
    uses_all_trials: bool = False  # whether the study asked for "all" of them
    # Rows of other subjects that an augmentation may use, in addition to those in `train`.
    donors: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Sessions:
    """The sessions that a study uses, and those of them that are set aside for testing."""

    used: list[str]
    test: list[str]
    has_test_runs: bool = False

    @classmethod
    def of(cls, study: Settings, subjects: Mapping[str, LoadedSubject]) -> "Sessions":
        known = list(dict.fromkeys(name for s in subjects.values() for name in s.session_names))
        used = find_sessions(study.data.sessions or [], known) or known
        if study.protocol.test_sessions is not None:
            return cls(used, find_sessions(study.protocol.test_sessions, used))
        test = [s for s in used if "test" in s.casefold() or "eval" in s.casefold()]
        return cls(used, test, not test and any(s.in_test_run.any() for s in subjects.values()))

    @property
    def has_both_kinds(self) -> bool:
        """Whether there are sessions to train on, and others to test on."""
        return self.has_test_runs or 0 < len(self.test) < len(self.used)

    def is_test(self, subject: LoadedSubject, rows: np.ndarray) -> np.ndarray:
        """Mark the rows that are set aside for testing."""
        if self.has_test_runs:
            return subject.in_test_run[rows]
        return np.isin(subject.sessions[rows], self.test)


@dataclass
class Splitter(ABC):
    """A protocol, applied to loaded subjects. A subclass implements `divide`."""

    description: ClassVar[str]
    # Whether it can give a model the trials of subjects other than the tested one.
    offers_others: ClassVar[bool] = False

    name: str
    settings: ProtocolSettings
    subjects: Mapping[str, LoadedSubject]
    sessions: Sessions
    needs_others: bool  # whether a model needs the other subjects, whatever the settings say

    def __post_init__(self) -> None:
        self.notices: list[str] = []
        self._rows = {
            name: np.flatnonzero(np.isin(subject.sessions, self.sessions.used))
            for name, subject in self.subjects.items()
        }
        self.check_settings()

    @abstractmethod
    def divide(self, subject: LoadedSubject, rows: np.ndarray, seed: int) -> Iterator[Split]:
        """Yield the splits that test on a subject, whose `rows` lie in the sessions in use."""

    def check_settings(self) -> None:  # noqa: B027  (most protocols have nothing to check)
        """Refuse settings or sessions with which the protocol cannot work."""

    def splits(self, name: str, seed: int) -> list[Split]:
        """List the splits that test on a subject; none, with a notice, if it lacks sessions."""
        subject, rows = self.subjects[name], self._rows[name]
        splits = list(self.divide(subject, rows, seed)) if len(rows) else []
        if not splits and seed == 0:
            everything = subject.describe(np.arange(len(subject.y)))
            self.notices.append(f"Left out, since {self.name} needs more sessions: {everything}.")
        for split in splits:
            self._check_classes(split)
        return splits

    def others(self, target: LoadedSubject) -> dict[str, np.ndarray]:
        """Return the rows in use of every subject but one."""
        others = {s: rows for s, rows in self._rows.items() if s != target.subject and len(rows)}
        if not others:
            raise ValueError(
                f"{self.name} needs at least two subjects, but got only {target.subject}."
            )
        for name in others:
            if not _are_alike(self.subjects[name], target):
                raise ValueError(
                    f"{self.name} pools subjects, but {name} and {target.subject} differ in "
                    "channels, rate or length. Set channels and resample in the study."
                )
        return others

    def donors(self, name: str) -> dict[str, np.ndarray]:
        """Return the rows in use of the other subjects who have all of one subject's classes."""
        target = self.subjects[name]
        donors = {
            other: rows
            for other, rows in self.others(target).items()
            if np.isin(target.y, self.subjects[other].y[rows]).all()
        }
        if not donors:
            raise ValueError(
                f"No other subject has all the classes of subject {name}, to be a donor."
            )
        return donors

    def _check_classes(self, split: Split) -> None:
        trained = [(self.subjects[name], rows) for name, rows in split.train.items()]
        seen = {label for subject, rows in trained for label in subject.y[rows].tolist()}
        unseen = sorted(set(self.subjects[split.subject].y[split.test].tolist()) - seen)
        if unseen or len(seen) < 2:
            where = "; ".join(subject.describe(rows) for subject, rows in trained)
            raise ValueError(
                f"A training set has no trials of {', '.join(unseen) or 'a second class'}: {where}. "
                "Leave out that subject, session or event, or choose another protocol."
            )


def make_split(
    subject: LoadedSubject, train: dict[str, np.ndarray], test: np.ndarray, fold: int = 0
) -> Split:
    """Make the split that tests on some rows of a subject."""
    session = "+".join(dict.fromkeys(subject.sessions[test].tolist()))
    return Split(subject.subject, session, fold, train, test)


def _are_alike(first: LoadedSubject, second: LoadedSubject) -> bool:
    shapes = [(one.info["ch_names"], one.n_times) for one in (first, second)]
    return shapes[0] == shapes[1] and same_rate(first.info["sfreq"], second.info["sfreq"])
