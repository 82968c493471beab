"""Find test trials that are also training trials, as a stray copy of a file makes them."""

import hashlib
from collections.abc import Iterable, Mapping

import numpy as np

from ..splitting.splitter import Split
from ..splitting.subject import LoadedSubject


def find_repeats(splits: Iterable[Split], recordings: Mapping[str, LoadedSubject]) -> list[str]:
    """Return a warning for each subject who is tested on trials that were trained on."""
    prints = {subject: _fingerprints(recording) for subject, recording in recordings.items()}
    everything = np.concatenate(list(prints.values()))
    if len(np.unique(everything)) == len(everything):
        return []
    warnings: dict[str, str] = {}
    for split in splits:
        tested = prints[split.subject][split.test]
        for subject, rows in split.train.items():
            trained = prints[subject][rows]
            if len(both := np.intersect1d(tested[tested != 0], trained)):
                warnings.setdefault(
                    split.subject,
                    f"{len(both)} test trial(s) of "
                    f"{recordings[split.subject].describe(split.test[np.isin(tested, both)])} are "
                    "identical to training trials of "
                    f"{recordings[subject].describe(rows[np.isin(trained, both)])}. "
                    "That inflates the scores: remove the copies.",
                )
    return list(warnings.values())


def _fingerprints(recording: LoadedSubject) -> np.ndarray:
    """Hash each trial; a flat one, which can repeat by itself, gets 0."""
    hashes = (
        int.from_bytes(hashlib.sha256(trial.tobytes()).digest()[:8])
        if np.ptp(trial, axis=1).any()
        else 0
        for trial in np.load(recording.file, mmap_mode="r")
    )
    return np.fromiter(hashes, np.uint64)
