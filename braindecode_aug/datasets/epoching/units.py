"""Find the unit and the offsets of a recording's values."""

from collections.abc import Sequence

import numpy as np

_USUAL_VOLTS = 2e-5
_UNITS = {1e6: "megavolts", 1.0: "volts", 1e-3: "millivolts", 1e-6: "microvolts", 1e-9: "nanovolts"}


def size_and_offsets(X: np.ndarray, rows: Sequence[int], sfreq: float) -> tuple[float, np.ndarray]:
    """Return a channel's usual spread within a second, and the offsets that are far beyond it."""
    spreads, offsets = [], []
    for row in rows:
        values = X[..., row, :]
        length = min(values.shape[-1], max(2, round(sfreq)))
        seconds = (
            values[..., : values.shape[-1] // length * length].reshape(-1, length).astype(float)
        )
        seconds = seconds[np.isfinite(seconds).all(axis=1)]
        live = seconds.std(axis=1)[np.ptp(seconds, axis=1) > 0]
        spreads += [np.quantile(live, 0.5, method="lower")] if len(live) else []
        offsets.append(np.median(seconds.mean(axis=1)) if len(seconds) else 0.0)
    if not spreads:
        raise ValueError("it has no whole second of signal.")
    size = float(np.median(spreads))
    return size, np.where(np.abs(offsets) > 10 * size, offsets, 0.0)


def factors_to_volts(sizes: Sequence[float], have_units: Sequence[bool]) -> list[float]:
    """Find the power of 1000 that makes each file as large as EEG is, and as the others."""
    size = np.array(sizes or [1.0])
    is_plausible = np.array(have_units) & (size > 1e-7) & (size < 2e-3)
    usual = size[0] * _nearest_step(_USUAL_VOLTS / size[0])
    if is_plausible.any():
        usual = np.quantile(size[is_plausible], 0.5, method="lower")
    is_believed = is_plausible & (np.abs(np.log10(size / usual)) < 2)
    return np.where(is_believed, 1.0, [_nearest_step(usual / own) for own in size]).tolist()


def unit_note(factor: float, has_unit: bool) -> list[str]:
    """Say which unit was assumed."""
    if has_unit and factor == 1:
        return []
    unit = next(
        (name for size, name in _UNITS.items() if np.isclose(size / factor, 1)), f"{factor:g} V"
    )
    fault = "wrong or missing" if has_unit else "not given"
    return [f"The unit is {fault}; by their size, values are taken as {unit}."]


def _nearest_step(ratio: float) -> float:
    return 1000.0 ** round(np.log10(ratio) / 3)
