"""Notice trials that are filtered otherwise than those of fit."""

import warnings
from typing import Any

import numpy as np

# The edges of bands of half an octave, in cycles a sample. The first band holds any offset.
_EDGES = 0.5 * 2.0 ** (-np.arange(14, 0, -1) / 2)
_EMPTY, _FILLED = 0.01, 0.3  # shares of the power


def power_shares(X: Any) -> np.ndarray:
    """Return the share of a typical trial's power that lies in each band."""
    some = np.asarray(X[:: max(1, len(X) // 16)], np.float64)
    power = np.abs(np.fft.rfft(some * np.hanning(some.shape[2] + 2)[1:-1])) ** 2
    band = np.searchsorted(_EDGES, np.fft.rfftfreq(some.shape[2]))
    by_band = power.reshape(-1, len(band)) @ np.eye(len(_EDGES) + 1)[band]
    totals = by_band.sum(axis=1, keepdims=True)
    is_live = totals[:, 0] > 0
    return (by_band[is_live] / totals[is_live]).sum(axis=0) / max(1, is_live.sum())


def warn_of_another_band(shares: np.ndarray, at_fit: np.ndarray, advice: str) -> None:
    """Warn if one side has much of its power in bands where the other has almost none."""
    for these, those, words in (
        (
            shares,
            at_fit,
            "These trials have much of their power where those of fit had almost none",
        ),
        (at_fit, shares, "These trials lack a band in which those of fit had much of their power"),
    ):
        is_empty = those < _EMPTY * np.minimum(1, 10 * these)
        if those.any() and these[is_empty].sum() > _FILLED:
            warnings.warn(f"{words}, so their predictions may be wrong. {advice}", stacklevel=2)
            return
