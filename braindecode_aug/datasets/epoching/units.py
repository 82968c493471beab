"""Find the unit and the offsets of a recording's values."""

from collections.abc import Sequence

import numpy as np

from ..._core.units import MICROVOLTS_PER_VOLT, USUAL_MICROVOLTS

# The root mean square of scalp EEG in this band, in volts. Mains hum and drift lie outside it.
_BAND, _PLAUSIBLE_SIZES = (7, 30), (5e-8, 1e-3)
_USUAL_SIZE = USUAL_MICROVOLTS / MICROVOLTS_PER_VOLT
# Sessions in the same unit differ by less than this factor, and in different units by more.
_SAME_UNIT = 150
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_NAMES = {1e6: "megavolts", 1.0: "volts", 1e-3: "millivolts", 1e-6: "microvolts", 1e-9: "nanovolts"}


def size_and_offsets(X: np.ndarray, rows: Sequence[int], sfreq: float) -> tuple[float, np.ndarray]:
    """Return a typical channel's amplitude in the mu and beta bands, and any large offsets.

    The amplitude is 0 for a recording that never varies within a second.
    """
    length = min(X.shape[-1], max(2, round(sfreq)))
    freqs, taper = np.fft.rfftfreq(length, 1 / sfreq), np.hanning(length + 2)[1:-1]
    in_band = (freqs >= _BAND[0]) & (freqs <= _BAND[1])
    amplitudes, offsets = [], []
    for row in rows:
        seconds = X[..., row, : X.shape[-1] // length * length].reshape(-1, length).astype(float)
        seconds = seconds[np.isfinite(seconds).all(axis=1)]
        offsets.append(np.median(seconds.mean(axis=1)) if len(seconds) else 0.0)
        if len(live := seconds[np.ptp(seconds, axis=1) > 0]):
            spectra = np.fft.rfft((live - live.mean(axis=1, keepdims=True)) * taper)[:, in_band]
            power = 2 * (np.abs(spectra) ** 2).sum(axis=1) / (length * (taper**2).sum())
            amplitudes.append((_lower_median(live.std(axis=1)), _lower_median(np.sqrt(power))))
    if not amplitudes:
        return 0.0, np.zeros(len(rows))
    overall, in_the_band = np.median(amplitudes, axis=0)
    size = float(max(in_the_band, overall / 30))  # A filter may have emptied the band.
    return size, np.where(np.abs(offsets) > 10 * overall, offsets, 0.0)


def factors_to_volts(sizes: Sequence[float], have_units: Sequence[bool]) -> list[float]:
    """Find the power of 1000 that gives each file the amplitude of EEG in volts.

    Files of similar amplitude share a factor, whatever their order. Those that state a plausible
    unit set the scale.
    """
    size, usual = np.array(sizes, float), None
    factors = np.where(size > 0, 0.0, 1.0)  # 0 until it is decided
    low, high = _PLAUSIBLE_SIZES
    is_believed = np.array(have_units, bool) & (size > low) & (size < high)
    while (is_open := factors == 0).any():
        has_anchor = usual is None and is_believed.any()
        typical = _lower_median(size[is_believed if has_anchor else is_open])
        ratio = 1.0 if has_anchor else (usual or _USUAL_SIZE) / typical
        factor = 1000.0 ** round(np.log10(ratio) / 3)
        factors[is_open & (size > typical / _SAME_UNIT) & (size < typical * _SAME_UNIT)] = factor
        usual = usual or typical * factor
    return factors.tolist()


def unit_note(factor: float, has_unit: bool) -> list[str]:
    """Say which unit was assumed."""
    if has_unit and factor == 1:
        return []
    known = (name for volts, name in _NAMES.items() if np.isclose(volts / factor, 1))
    fault = "wrong or missing" if has_unit else "not given"
    return [
        f"The unit is {fault}; by their size, values are taken as "
        f"{next(known, f'{factor:g} V')} (data.unit overrides)."
    ]


def _lower_median(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, method="lower"))
