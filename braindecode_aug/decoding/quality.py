"""Find the channels of a window that hold no usable EEG."""

import numpy as np

_STILL_SECONDS = 0.125  # A channel that is constant for this long has dropped out.
_AT_THE_RAILS = 0.1  # the share of samples at a channel's extremes
_LOUD, _QUIET = 6.0, 0.05  # times a channel's usual amplitude in the pass band


def is_flat_or_railed(X: np.ndarray, sfreq: float) -> np.ndarray:
    """Mark the channels of unfiltered windows that stand still or clip, (n_windows, n_channels)."""
    length = min(X.shape[2], max(8, round(_STILL_SECONDS * sfreq)))
    pieces = X[..., X.shape[2] % length :].reshape(*X.shape[:2], -1, length)
    stands_still = (pieces == pieces[..., :1]).all(axis=3).any(axis=2)
    is_extreme = (X.min(axis=2, keepdims=True) == X) | (X.max(axis=2, keepdims=True) == X)
    return stands_still | (is_extreme.sum(axis=2) > max(4, _AT_THE_RAILS * X.shape[2]))


def name_faults(flat_or_railed: np.ndarray, loudness: np.ndarray) -> np.ndarray:
    """Say in words what is wrong with each channel of each window; "" if nothing is.

    `loudness` is its amplitude in the pass band, over its usual one.
    """
    is_flat = flat_or_railed | (loudness < _QUIET)
    return np.where(is_flat, "flat or railed", np.where(loudness > _LOUD, "very loud", ""))
