"""Filter and resample each window on its own, so that nothing outside it is needed."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import butter, firwin, resample_poly, sosfiltfilt

from .._core.timing import same_rate

# The edges of a pass band in Hz. An open side is 0 or infinity.
Band = tuple[float, float]
_LEFT_BY_A_FILTER = 0.02  # the most power that a filtered trial has far outside its band


def filter_and_resample(
    X: np.ndarray, sfreq: float, band: Band, rate: float, may_be_filtered: bool = False
) -> np.ndarray:
    """Return the `band` of trials (n_trials, n_channels, n_times), at another `rate`.

    With `may_be_filtered`, a trial that holds nothing but that band is not filtered a second time.
    """
    X = np.array(X, np.float64)
    rows = ~_lies_within(X, sfreq, band) if may_be_filtered else np.ones(len(X), bool)
    if rows.any() and (sections := _butterworth(band, sfreq)) is not None:
        X[rows] = sosfiltfilt(sections, X[rows], padlen=min(X.shape[2] - 1, round(sfreq)))
    if same_rate(sfreq, rate):
        return X
    up, down, taps = _resampler(sfreq, rate)
    n_times = int(X.shape[2] * rate / sfreq + 1e-2)
    return resample_poly(X, up, down, axis=2, window=taps, padtype="edge")[..., :n_times]


def _lies_within(X: np.ndarray, sfreq: float, band: Band) -> np.ndarray:
    freqs = np.fft.rfftfreq(X.shape[2], 1 / sfreq)
    power = (np.abs(np.fft.rfft(X * np.hanning(X.shape[2]))) ** 2).sum(axis=1)
    is_outside = (freqs < 0.7 * band[0]) | (freqs > 1.4 * band[1])
    return power[:, is_outside].sum(axis=1) <= _LEFT_BY_A_FILTER * power.sum(axis=1)


@lru_cache(maxsize=16)
def _butterworth(band: Band, sfreq: float) -> np.ndarray | None:
    """Design the filter that `read_trials` and MOABB use; None if both sides are open."""
    low, high = band
    if low >= 0.48 * sfreq:
        raise ValueError(f"A rate of {sfreq:g} Hz is too low for the band from {low:g} Hz up.")
    if high < 0.49 * sfreq:
        edges, kind = (band, "bandpass") if low else (high, "lowpass")
        return butter(4, edges, kind, fs=sfreq, output="sos")
    return butter(4, low, "highpass", fs=sfreq, output="sos") if low else None


@lru_cache(maxsize=16)
def _resampler(sfreq: float, rate: float) -> tuple[int, int, np.ndarray]:
    """Return the factors of a polyphase resampling, and its anti-aliasing filter."""
    up, down = Fraction(rate / sfreq).limit_denominator(1000).as_integer_ratio()
    larger = max(up, down)
    return up, down, firwin(20 * larger + 1, 1 / larger, window=("kaiser", 5.0))
