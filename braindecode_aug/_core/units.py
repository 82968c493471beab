"""Infer whether values are in volts or microvolts from their magnitude."""

import math
import warnings
from typing import Any

import numpy as np

MICROVOLTS_PER_VOLT = 1e6
_ANOTHER_UNIT = 150  # Trials in one unit differ in amplitude by less than this factor.


def amplitude(X: np.ndarray) -> float:
    """Estimate a typical channel's standard deviation, accurately enough to infer the unit."""
    std = np.asarray(X[:: max(1, len(X) // 16)]).std(axis=2)
    return float(np.median(std[std > 0])) if std.any() else 0.0


def unit_factor(level: Any, reference: float) -> Any:
    """Return the factor that converts trials of amplitude `level` to the unit of `reference`.

    Recordings in one unit never differ a thousandfold, so two that do are assumed to be in volts
    and in microvolts. `level` may be a tensor, which is not read back from its device.
    """
    is_far_smaller = (level > 0) & (level * 1e3 < reference)
    is_far_larger = (reference > 0) & (level > reference * 1e3)
    steps = 1 * is_far_smaller - 1 * is_far_larger
    return MICROVOLTS_PER_VOLT**steps


def microvolt_factor(level: float) -> float:
    """Return what turns trials of amplitude `level` into microvolts.

    Large numbers, such as an amplifier's raw counts, are left as they are.
    """
    return MICROVOLTS_PER_VOLT if 0 < level < 1e-3 else 1.0


def unit_correction(level: float, reference: float) -> float:
    """Return the power of 1000 that converts trials of amplitude `level` to the unit of fit.

    Volts and microvolts are converted silently. Any other correction is a guess, and warns.
    """
    is_measured = 0 < level < math.inf and 0 < reference < math.inf
    if not is_measured or 1 / _ANOTHER_UNIT < reference / level < _ANOTHER_UNIT:
        return 1.0
    factor = 1000.0 ** round(math.log10(reference / level) / 3)
    is_in_volts = min(level, reference) < 1e-3
    if not (is_in_volts and abs(round(math.log10(factor))) == 6):
        warnings.warn(
            f"These trials are {level / reference:.2g} times as large as those of fit, so they are "
            f"taken to be in another unit, and multiplied by {factor:g}. Give them in the unit of fit.",
            stacklevel=2,
        )
    return factor


def nonzero_std(std: np.ndarray) -> np.ndarray:
    """Give flat channels the largest standard deviation, so that scaling does not amplify noise."""
    return np.where(std > 1e-6 * std.max(), std, std.max() or 1)
