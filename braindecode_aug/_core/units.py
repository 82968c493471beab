"""Infer whether values are in volts, millivolts or microvolts from their magnitude."""

import math
import warnings
from typing import Any

import numpy as np

MICROVOLTS_PER_VOLT = 1e6
USUAL_MICROVOLTS = 6.0  # the root mean square of scalp EEG at 7–30 Hz
# Trials in one unit lie between these multiples of each other. An artefact can make a window far
# louder than usual, but nothing makes it that much quieter.
_QUIETEST, _LOUDEST = 1 / 150, 300
_LOUDEST_MILLIVOLTS = 0.05


def amplitude(X: np.ndarray) -> float:
    """Estimate a typical channel's standard deviation, accurately enough to infer the unit."""
    std = np.asarray(X[:: max(1, len(X) // 16)]).std(axis=2)
    return float(np.median(std[std > 0])) if std.any() else 0.0


def unit_factor(level: Any, reference: float) -> Any:
    """Return the power of 1000 that converts trials of amplitude `level` to the unit of `reference`.

    Volts and microvolts are far commoner than millivolts, and so get the benefit of any doubt.
    `level` may be an array, or a tensor, which is not read back from its device.
    """
    steps = 0 * level
    if 0 < reference < math.inf:
        for edge in (_LOUDEST, _QUIETEST * 1e6, _LOUDEST * 1e6, _QUIETEST * 1e12):
            steps = steps - 1 * (level > edge * reference)
        for edge in (_QUIETEST, _LOUDEST / 1e6, _QUIETEST / 1e6, _LOUDEST / 1e12):
            steps = steps + 1 * ((level > 0) & (level < edge * reference))
    return 1000.0**steps


def microvolt_factor(level: float) -> float:
    """Return the power of 1000 that converts trials of amplitude `level` to microvolts.

    Standardised trials, and large numbers such as an amplifier's raw counts, are left as they are.
    """
    if not 0 < level < _LOUDEST_MILLIVOLTS:
        return 1.0
    return 1e3 if level >= 1e-3 else 1e3 ** max(2, round(math.log10(USUAL_MICROVOLTS / level) / 3))


def unit_correction(level: float, reference: float) -> float:
    """Return :func:`unit_factor`, with a warning for any conversion but that between volts and microvolts."""
    factor = float(unit_factor(level, reference)) if math.isfinite(level) else 1.0
    is_in_volts = min(level, reference) < 1e-3
    if factor != 1 and not (is_in_volts and abs(round(math.log10(factor))) == 6):
        warnings.warn(
            f"These trials are {level / reference:.2g} times as large as those of fit, so they are "
            f"taken to be in another unit, and multiplied by {factor:g}. Give them in the unit of fit.",
            stacklevel=2,
        )
    return factor


def warn_of_another_scale(ratio: float, tolerance: float, advice: str) -> None:
    """Warn of trials that are `ratio` times as large as those of fit, although in its unit."""
    if ratio > tolerance or 0 < ratio < 1 / tolerance:
        warnings.warn(
            f"These trials are about {float(f'{ratio:.1g}'):g} times as large as those of fit, so "
            f"their predictions may be wrong. {advice}",
            stacklevel=3,
        )


def nonzero_std(std: np.ndarray) -> np.ndarray:
    """Give flat channels the largest standard deviation, so that scaling does not amplify noise."""
    return np.where(std > 1e-6 * std.max(), std, std.max() or 1)
