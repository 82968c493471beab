"""The protocol that gives a model only a few labelled trials of the tested subject."""

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.names import find_sessions
from .splitter import Split, Splitter, make_split
from .subject import LoadedSubject


class Calibration(Splitter):
    """One split for each number of calibration trials, all with the same test part."""

    description = (
        "train on the other subjects and a few trials of the target, or ones generated from them"
    )
    offers_others = True

    def check_settings(self) -> None:
        if 0 in self.settings.trials and not self.settings.others:
            raise ValueError(
                "trials has 0 while others is false, which leaves nothing to train on."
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
        # One test part for every number of trials, so that their scores can be compared.
        test = (
            rows[is_test] if has_test_sessions else np.setdiff1d(rows, max(sets.values(), key=len))
        )
        if not len(test):
            raise ValueError(
                f"Calibration leaves no trial to test on: {subject.describe(rows)}. Lower trials."
            )
        others = self.others(subject) if self.settings.others or self.needs_others else {}
        for size, labelled in sets.items():
            train = {**others, subject.subject: labelled} if len(labelled) else others
            yield replace(
                make_split(subject, train, test),
                n_calibration=len(labelled),
                uses_all_trials=size == "all",
            )


def _take_evenly(subject: LoadedSubject, pool: np.ndarray, n_trials: int) -> np.ndarray:
    """Take the first trials of each class, so that a smaller set lies within a larger one."""
    classes = np.unique(subject.y)
    if 0 < n_trials < 2 * len(classes):
        raise ValueError(
            f"trials has {n_trials}, but {len(classes)} classes need at least {2 * len(classes)}, or 0."
        )
    taken = []
    for position, label in enumerate(classes):
        available = pool[subject.y[pool] == label]
        wanted = len(range(position, n_trials, len(classes)))
        if len(available) < wanted:
            raise ValueError(
                f"Calibrating on {n_trials} trials needs {wanted} of {label}, but "
                f"{subject.describe(pool)} has {len(available)}. Lower trials."
            )
        taken.append(available[:wanted])
    return np.sort(np.concatenate(taken))
