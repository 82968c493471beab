"""Make the channels of trials uncorrelated and equally strong."""

from collections.abc import Iterable

import numpy as np

_SHRINKAGE = 1e-3
_EMPTY = 1e-7  # A direction this much weaker than a channel contains only rounding error.


def whitening_matrix(parts: Iterable[np.ndarray]) -> np.ndarray:
    r"""Return :math:`\bar C^{-1/2}` for trials given a few at a time, (n, n_channels, n_times).

    Each trial counts equally in the mean covariance, however loud. The matrix is symmetric, so
    each output stays as like its own channel as it can, and may keep that channel's name.
    Directions without signal, as of a flat channel or an average reference, are dropped.
    """
    total, powers = np.zeros(()), []
    for X in parts:
        centred = X - X.mean(axis=2, keepdims=True, dtype=np.float64)
        covariances = centred @ centred.swapaxes(1, 2) / X.shape[2]
        power = np.trace(covariances, axis1=1, axis2=2)
        is_live = power > 0
        total = total + np.tensordot(1 / power[is_live], covariances[is_live], 1)
        powers += power[is_live].tolist()
    if not powers:
        raise ValueError("X is flat on every channel, which leaves nothing to whiten.")
    mean = total * np.median(powers) / len(powers)
    of_channels = np.diag(mean)
    usual = np.median(of_channels[of_channels > _EMPTY**2 * of_channels.max()])
    strengths, directions = np.linalg.eigh(mean)
    gains = (strengths > _EMPTY * usual) / np.sqrt(strengths.clip(0) + _SHRINKAGE * usual)
    return ((directions * gains) @ directions.T).astype(np.float32)
