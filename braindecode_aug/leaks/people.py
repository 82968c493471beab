"""Recognise one person among others, also after their channels were mixed, as by whitening."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..spatial.whitening import whitening_matrix
from .features import FEWEST_BINS, Features, alike_pairs, at_best_lag, at_no_lag, some_of
from .find import SHORTEST

# On PhysioNet, with 8 or 22 channels, other runs of one person on the same day were at most 0.42
# apart, and two people at least 0.55. With three channels the two overlap.
_SAME_HEAD, _FEWEST_CHANNELS = 0.45, 8


def find_same_person(own: np.ndarray, people: Mapping[Any, np.ndarray]) -> dict[Any, str]:
    """Map each of `people` who seems to be the one with the trials `own` to the reason.

    A recording of the same person on another day is not recognised.
    """
    found, covariance = {}, _covariance(own)
    is_telling = np.linalg.matrix_rank(covariance, 1e-6) >= _FEWEST_CHANNELS
    # Whitened trials look alike whoever they come from.
    if is_telling and _distance(covariance, np.eye(len(covariance))) > 2 * _SAME_HEAD:
        for name, X in people.items():
            if _distance(covariance, _covariance(X)) < _SAME_HEAD:
                found[name] = "their channel covariances are as similar as those of one person"
    if people and own.shape[2] >= SHORTEST:
        whitened = [whitening_matrix(some_of(X, 64)).astype(X.dtype) @ X for X in people.values()]
        owners = [name for name, X in people.items() for _ in X]
        for copy in MixedCopyFinder(whitened, own).find(own).values():
            found[owners[copy]] = "they have trials in common"
    return found


def _covariance(X: np.ndarray) -> np.ndarray:
    trials = some_of(X, 64).astype(float)
    trials -= trials.mean(axis=2, keepdims=True)
    trials /= trials.std(axis=(1, 2), keepdims=True) + 1e-30
    return (trials @ trials.swapaxes(1, 2)).mean(axis=0) / trials.shape[2]


def _distance(own: np.ndarray, other: np.ndarray) -> float:
    """Return the Riemannian distance per dimension, whatever the units, where `own` has power."""
    values, vectors = np.linalg.eigh(own)
    whitening = vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
    return float(np.log(np.linalg.eigvalsh(whitening.T @ other @ whitening).clip(1e-30)).std())


_MOST_PAIRS_AT_ANY_LAG = 4_000


class MixedCopyFinder:
    """Compares one person's trials with those of many sessions, as `find_leaks` does.

    Each side is whitened by its own covariance, which largely undoes whatever mixed a copy's
    channels.
    """

    def __init__(self, sessions: Sequence[np.ndarray], own: np.ndarray) -> None:
        """Take each session's whitened trials, and some trials of the person."""
        self._whitening = whitening_matrix(some_of(own, 64))
        sample = np.concatenate([some_of(X, 2) for X in sessions])
        self._features = Features.of(sample, self._whitening @ some_of(own, 48))
        self._known = np.zeros(0)
        if self._features.n_effective_bins >= FEWEST_BINS:
            self._known = np.concatenate([self._features.waveforms(X) for X in sessions])

    def find(self, X: np.ndarray) -> dict[int, int]:
        """Map each of the person's trials that has a copy to the copy's position in the sessions."""
        if not len(self._known):
            return {}
        waveforms = self._features.waveforms(self._whitening @ X)
        # Both sides are cut at their cues, so other lags are tried only where that costs little.
        likeness = at_best_lag if len(X) * len(self._known) <= _MOST_PAIRS_AT_ANY_LAG else at_no_lag
        pairs = alike_pairs(self._known, waveforms, likeness, self._features.waveform_margin)
        return {i: j for i, j, _ in sorted(pairs, key=lambda pair: pair[2])}
