"""Warn of data that inflates scores: leakage between training and test sets, and blocked labels."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...leaks.features import evenly_spaced
from ...leaks.find import MIN_N_TIMES, shared_pairs
from ..splitting.splitter import Split
from ..splitting.subject import LoadedSubject

# A few trials are enough to detect one file listed under two subjects.
_N_CROSS_CHECKED = 4  # test trials per session

Rows = Mapping[str, np.ndarray]
Trial = tuple[str, int]  # a subject and a row
Pair = tuple[Trial, Trial]  # a test trial, and a training trial that shares signal with it


def find_repeats(splits: Iterable[Split], recordings: Mapping[str, LoadedSubject]) -> list[str]:
    """Return a warning for each subject who is tested on signal that was trained on."""
    by_subject = defaultdict(list)
    for split in splits:
        by_subject[split.subject].append(split)
    across = _across_subjects(by_subject, recordings)
    warnings: list[str] = []
    for name, subject_splits in by_subject.items():
        tested = _union(split.test for split in subject_splits)
        trained = _union(split.train.get(name, []) for split in subject_splits)
        pairs = _pairs({name: tested}, {name: trained}, recordings) + across
        if pairs := [(test, train) for test, train in pairs if test[0] == name and test != train]:
            warnings += _first_warning(subject_splits, pairs, recordings)
    return warnings


def find_blocks(recordings: Iterable[LoadedSubject]) -> list[str]:
    """Return a warning if some subjects' labels change far less often than expected by chance."""
    blocked = {}
    for subject in recordings:
        y, n = subject.y, len(subject.y)
        counts = np.unique(y, return_counts=True)[1]
        expected, n_changes = n - (counts**2).sum() / n, int((y[1:] != y[:-1]).sum())
        std = np.sqrt(expected * (1 - expected / n))
        if n_changes < 0.4 * expected and expected - n_changes > 2.8 * std:
            blocked[subject.subject] = n / (n_changes + 1)
    if not blocked:
        return []
    return [
        f"The labels of subject {', '.join(blocked)} come in long blocks, of about "
        f"{np.median(list(blocked.values())):.0f} trials. If they were recorded in that order, drift "
        "alone can separate the classes. Test on another session, and randomise the order when recording."
    ]


def _union(rows: Iterable[Sequence[int] | np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate([np.zeros(0), *rows])).astype(int)


def _across_subjects(
    splits: Mapping[str, list[Split]], recordings: Mapping[str, LoadedSubject]
) -> list[Pair]:
    """Compare a few test trials of each session with the other subjects' training trials."""
    # Only subjects whose trials have the same shape can be compared, so both sides are grouped.
    shapes = {name: (one.info["nchan"], one.n_times) for name, one in recordings.items()}
    tested: dict[tuple[int, int], dict[str, np.ndarray]] = defaultdict(dict)
    source_rows: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
    for name, subject_splits in splits.items():
        for split in subject_splits:
            for other, rows in {**split.train, **split.donors}.items():
                if other != name:
                    source_rows[other][id(rows)] = rows  # Splits share their arrays of rows.
        rows = _union(split.test for split in subject_splits)
        sessions = recordings[name].sessions[rows]
        samples = (evenly_spaced(rows[sessions == s], _N_CROSS_CHECKED) for s in set(sessions))
        tested[shapes[name]][name] = _union(samples)
    pairs = []
    for shape, test_rows in tested.items():
        names = [name for name in source_rows if shapes[name] == shape]
        trained = {name: _union(source_rows[name].values()) for name in names}
        pairs += _pairs(test_rows, trained, recordings)
    return [(test, train) for test, train in pairs if test[0] != train[0]]


def _pairs(tested: Rows, trained: Rows, recordings: Mapping[str, LoadedSubject]) -> list[Pair]:
    """List the pairs of a tested and a trained trial that share signal."""

    def load(side: Rows) -> np.ndarray:
        parts = [np.load(recordings[name].file, mmap_mode="r")[rows] for name, rows in side.items()]
        return np.concatenate(parts)

    test = [(name, int(row)) for name, rows in tested.items() for row in rows]
    train = [(name, int(row)) for name, rows in trained.items() for row in rows]
    if not test or not train or recordings[test[0][0]].n_times < MIN_N_TIMES:
        return []
    table = shared_pairs(load(trained), load(tested))
    return [(test[i], train[j]) for i, j in zip(table["test"], table["train"], strict=True)]


def _first_warning(
    splits: list[Split], pairs: list[Pair], recordings: Mapping[str, LoadedSubject]
) -> list[str]:
    """Warn of the first of a subject's splits that has one of the `pairs` on its two sides."""
    for split in splits:
        for name, rows in {**split.train, **split.donors}.items():
            candidates = [(i, j) for (_, i), (other, j) in pairs if other == name]
            test, train = np.array(candidates, int).reshape(-1, 2).T
            if (leaks := np.isin(test, split.test) & np.isin(train, rows)).any():
                return [
                    f"At least {len(set(test[leaks]))} test trial(s) of "
                    f"{recordings[split.subject].describe(test[leaks])} share signal with training "
                    f"trials of {recordings[name].describe(train[leaks])}. That inflates the scores: "
                    "remove copies, and cut windows or augment only after the split."
                ]
    return []
