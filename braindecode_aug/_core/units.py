"""Tell volts from microvolts by the size of the numbers."""

from typing import Any

import numpy as np

MICROVOLTS_PER_VOLT = 1e6


def amplitude(X: np.ndarray) -> float:
    """Estimate a channel's standard deviation, well enough to tell volts from microvolts."""
    spread = np.asarray(X[:: max(1, len(X) // 16)]).std(axis=2)
    return float(np.median(spread[spread > 0])) if spread.any() else 0.0


def unit_factor(level: Any, reference: float) -> Any:
    """Return what brings trials of amplitude `level` to the unit of those of amplitude `reference`.

    Two recordings in one unit never differ a thousandfold, so those that do are taken to be in
    volts and in microvolts. `level` may be a tensor, whose value is then not read.
    """
    is_far_smaller = (level > 0) & (level * 1e3 < reference)
    is_far_larger = (reference > 0) & (level > reference * 1e3)
    steps = 1 * is_far_smaller - 1 * is_far_larger
    return MICROVOLTS_PER_VOLT**steps


def microvolt_factor(level: float, reference: float = 1.0) -> float:
    """Return what turns trials of amplitude `level` into microvolts, like those of `reference`.

    Large numbers, such as an amplifier's raw counts, are left as they are.
    """
    return max(1.0, unit_factor(level, reference))


def nonzero_spread(spread: np.ndarray) -> np.ndarray:
    """Give flat channels the largest spread, so that scaling does not blow up rounding error."""
    return np.where(spread > 1e-6 * spread.max(), spread, spread.max() or 1)
