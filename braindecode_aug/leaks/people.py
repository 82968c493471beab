"""Recognise one person among others, also after their channels were mixed, as by whitening."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..spatial.whitening import whitening_matrix
from .features import MIN_BINS, Features, at_best_lag, at_no_lag, evenly_spaced, similar_pairs
from .find import MIN_N_TIMES

# On PhysioNet, with 8 or 22 channels, the covariance distance between one person's runs of the same
# day is at most 0.42, and between two people at least 0.55. With three channels the ranges overlap.
_MAX_DISTANCE, _MIN_CHANNELS = 0.45, 8


def find_same_person(target: np.ndarray, people: Mapping[Any, np.ndarray]) -> dict[Any, str]:
    """Map each of `people` who seems to be the subject of the trials `target` to the reason.

    All arrays have shape (n_trials, n_channels, n_times). A recording of the same person on another
    day is not recognised.
    """
    reasons, covariance = {}, _covariance(target)
    has_enough_channels = np.linalg.matrix_rank(covariance, 1e-6) >= _MIN_CHANNELS
    # The covariance of whitened trials is near the identity for everyone, and so identifies no one.
    if has_enough_channels and _distance(covariance, np.eye(len(covariance))) > 2 * _MAX_DISTANCE:
        for name, X in people.items():
            if _distance(covariance, _covariance(X)) < _MAX_DISTANCE:
                reasons[name] = "their channel covariances are as similar as those of one person"
    if people and target.shape[2] >= MIN_N_TIMES:
        whitened = [
            whitening_matrix(evenly_spaced(X, 64)).astype(X.dtype) @ X for X in people.values()
        ]
        owners = [name for name, X in people.items() for _ in X]
        for copy in MixedCopyFinder(whitened, target).find(target).values():
            reasons[owners[copy]] = "they have trials in common"
    return reasons


def _covariance(X: np.ndarray) -> np.ndarray:
    """Return the mean covariance of up to 64 standardised trials, (n_channels, n_channels)."""
    trials = evenly_spaced(X, 64).astype(float)
    trials -= trials.mean(axis=2, keepdims=True)
    trials /= trials.std(axis=(1, 2), keepdims=True) + 1e-30
    return (trials @ trials.swapaxes(1, 2)).mean(axis=0) / trials.shape[2]


def _distance(reference: np.ndarray, other: np.ndarray) -> float:
    """Return the scale-invariant Riemannian distance per dimension, in the range of `reference`."""
    eigvals, eigvecs = np.linalg.eigh(reference)
    whitening = eigvecs[:, eigvals > 1e-6] / np.sqrt(eigvals[eigvals > 1e-6])
    return float(np.log(np.linalg.eigvalsh(whitening.T @ other @ whitening).clip(1e-30)).std())


_MAX_PAIRS_AT_ANY_LAG = 4_000


class MixedCopyFinder:
    """Compares one person's trials with those of many sessions, as `find_leaks` does.

    Each side is whitened by its own covariance, which largely undoes whatever mixed a copy's
    channels.
    """

    def __init__(self, sessions: Sequence[np.ndarray], target: np.ndarray) -> None:
        """Take each session's whitened trials, and some trials of the person."""
        self._whitening = whitening_matrix(evenly_spaced(target, 64))
        sample = np.concatenate([evenly_spaced(X, 2) for X in sessions])
        self._features = Features.of(sample, self._whitening @ evenly_spaced(target, 48))
        self._waveforms = np.zeros(0)
        if self._features.n_effective_bins >= MIN_BINS:
            self._waveforms = np.concatenate([self._features.waveforms(X) for X in sessions])

    def find(self, X: np.ndarray) -> dict[int, int]:
        """Map each of the person's trials that has a copy to the copy's position in the sessions."""
        if not len(self._waveforms):
            return {}
        waveforms = self._features.waveforms(self._whitening @ X)
        # Both sides are cut at their cues, so other lags are tried only where that costs little.
        n_pairs, margin = len(X) * len(self._waveforms), self._features.waveform_margin
        similarity = at_best_lag if n_pairs <= _MAX_PAIRS_AT_ANY_LAG else at_no_lag
        pairs = similar_pairs(self._waveforms, waveforms, similarity, margin)
        return {i: j for i, j, _ in sorted(pairs, key=lambda pair: pair[2])}
