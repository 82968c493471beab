"""Whiten a session's trials band by band, to reduce differences between subjects and sessions.

This is Euclidean alignment with two changes. The reference is the log-Euclidean mean of the
trials' covariances, which one artefact among a few trials cannot dominate. And mu and beta
are whitened separately, since their balance differs between people.
"""

from collections.abc import Sequence

import numpy as np
from pyriemann.geometry.base import expm, logm

from .covariance import covariances

_EDGES = (15.0,)  # Hz, between mu and beta


def split_bands(X: np.ndarray, sfreq: float, edges: Sequence[float]) -> np.ndarray:
    """Split trials at the frequencies `edges` into bands that sum to the trials.

    Maps (n_trials, n_channels, n_times) to (n_trials, n_bands, n_channels, n_times).
    """
    freqs = np.fft.rfftfreq(X.shape[2], 1 / sfreq)
    ramps = [((freqs - edge) / 2 + 0.5).clip(0, 1) for edge in edges]
    above = [np.ones_like(freqs), *ramps, np.zeros_like(freqs)]
    return np.fft.irfft(np.fft.rfft(X)[:, None] * -np.diff(above, axis=0)[:, None], X.shape[2])


def log_covariances(bands: np.ndarray) -> np.ndarray:
    """Map (n_trials, n_bands, n_channels, n_times) to the logarithm of each covariance."""
    flat = covariances(bands.reshape(-1, *bands.shape[2:]))
    return logm(flat).reshape(*bands.shape[:3], -1)


def band_log_covariances(X: np.ndarray, sfreq: float) -> np.ndarray:
    """Return each trial's log-covariances, (n_trials, n_bands, n_channels, n_channels)."""
    return log_covariances(split_bands(X, sfreq, _EDGES))


def align(X: np.ndarray, sfreq: float, reference: np.ndarray) -> np.ndarray:
    """Whiten trials, (n_trials, n_channels, n_times), in each band.

    `reference` holds mean log-covariances, (n_bands, n_channels, n_channels). With a leading axis
    of trials, each trial has its own reference.
    """
    bands = split_bands(X, sfreq, _EDGES)
    whitening = expm(-reference / 2)
    return ((whitening @ bands).sum(axis=1) / np.sqrt(bands.shape[1])).astype(np.float32)


class RunningMean:
    """A weighted running mean, initialised with a prior."""

    def __init__(self, prior: np.ndarray, weight: float) -> None:
        self._total, self._count = prior * weight, weight

    def update(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the running mean after each of `values`, along their first axis."""
        weights = np.ones(len(values)) if weights is None else weights
        totals = self._total + np.cumsum((values.T * weights).T, axis=0)
        counts = self._count + np.cumsum(weights)
        self._total, self._count = totals[-1], counts[-1]
        return (totals.T / counts).T
