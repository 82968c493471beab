"""Filter and resample each trial on its own, so that no signal outside it is needed."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import mne
import numpy as np
from scipy.signal import butter, firwin, resample_poly, sosfiltfilt

from .timing import same_rate

# The edges of a pass band in Hz. An open side is 0 or infinity.
Band = tuple[float, float]
_STOP_BAND_POWER = 0.02  # the largest share of power that a filtered trial has far outside its band
_SAME_EDGE = 0.01  # Hz
_AT_ONCE = 64  # trials, which bounds the memory of the filter


def band_pass(X: np.ndarray, band: Band, sfreq: float, padding: float = 0.5) -> np.ndarray:
    """Apply the zero-phase Butterworth filter of `read_trials` and MOABB along the last axis.

    `padding` is the length in seconds of the reflection that extends each end of a trial.
    """
    if (sections := _butterworth(float(band[0]), float(band[1]), float(sfreq))) is None:
        return X
    return sosfiltfilt(sections, X, padlen=min(X.shape[-1] - 1, round(padding * sfreq)))


def band_of(info: mne.Info) -> Band:
    """Return the band that a signal has been filtered to, according to its info."""
    # MNE-LSL states 0.5 Hz for a stream without channel labels, whatever its rate.
    high = math.inf if info["lowpass"] == 0.5 else float(info["lowpass"])
    return _opened((float(info["highpass"]), high), info["sfreq"])


def with_band(info: mne.Info, low: float, high: float) -> mne.Info:
    """Record in `info` the band that its signal has been filtered to."""
    with info._unlock():  # MNE sets these only when it filters its own containers.
        info["highpass"], info["lowpass"] = float(low), float(min(high, info["lowpass"]))
    return info


@dataclass(frozen=True)
class TrialFilter:
    """A band-pass filter followed by resampling.

    Attributes
    ----------
    band : (float, float)
        The pass band in Hz.
    rate : float
        The sampling rate of the output in Hz.
    padding : float
        As for :func:`band_pass`.
    padtype : str
        How ``scipy.signal.resample_poly`` extends a trial.
    skips_filtered : bool
        Whether trials that have been filtered to the band are only resampled.
    """

    band: Band
    rate: float
    padding: float = 1.0
    padtype: str = "edge"
    skips_filtered: bool = True

    def __call__(
        self, X: np.ndarray, sfreq: float, stated: Band = (0, math.inf), is_certain: bool = False
    ) -> np.ndarray:
        """Filter and resample trials of shape (n_trials, n_channels, n_times).

        `stated` is the band that they are said to have. Unless that `is_certain`, each trial's
        spectrum must confirm it.
        """
        band = _opened(self.band, sfreq)
        is_stated = stated[0] >= band[0] - _SAME_EDGE and stated[1] <= band[1] + _SAME_EDGE
        may_skip = self.skips_filtered and is_stated
        if may_skip and is_certain and same_rate(sfreq, self.rate):
            return X
        parts = []
        for start in range(0, len(X), _AT_ONCE):
            part = np.array(X[start : start + _AT_ONCE], np.float64)
            rows = np.full(len(part), not may_skip)
            if may_skip and not is_certain:
                rows = ~_lies_within(part, sfreq, band)
            if rows.any():
                part[rows] = band_pass(part[rows], band, sfreq, self.padding)
            parts.append(self._resample(part, sfreq))
        return np.concatenate(parts)

    def _resample(self, X: np.ndarray, sfreq: float) -> np.ndarray:
        if same_rate(sfreq, self.rate):
            return X
        up, down, taps = _resampler(sfreq, self.rate)
        n_times = int(X.shape[2] * self.rate / sfreq + 1e-2)
        return resample_poly(X, up, down, axis=2, window=taps, padtype=self.padtype)[..., :n_times]


def _opened(band: Band, sfreq: float) -> Band:
    """Treat an upper edge at the Nyquist frequency as open."""
    return band[0], math.inf if band[1] >= 0.49 * sfreq else band[1]


def _lies_within(X: np.ndarray, sfreq: float, band: Band) -> np.ndarray:
    freqs = np.fft.rfftfreq(X.shape[2], 1 / sfreq)
    power = (np.abs(np.fft.rfft(X * np.hanning(X.shape[2]))) ** 2).sum(axis=1)
    is_outside = (freqs < 0.7 * band[0]) | (freqs > 1.4 * band[1])
    return power[:, is_outside].sum(axis=1) <= _STOP_BAND_POWER * power.sum(axis=1)


@lru_cache(maxsize=64)
def _butterworth(low: float, high: float, sfreq: float) -> np.ndarray | None:
    """Design the filter, with its edges below the Nyquist frequency; None if both sides are open."""
    if low >= min(high, top := 0.48 * sfreq):
        raise ValueError(f"sfreq is {sfreq:g} Hz, too low for the band from {low:g} Hz up.")
    if high == math.inf:
        return butter(4, low, "highpass", fs=sfreq, output="sos") if low else None
    edges, kind = ((low, min(high, top)), "bandpass") if low else (min(high, top), "lowpass")
    return butter(4, edges, kind, fs=sfreq, output="sos")


@lru_cache(maxsize=16)
def _resampler(sfreq: float, rate: float) -> tuple[int, int, np.ndarray]:
    """Return the factors of a polyphase resampling, and its anti-aliasing filter."""
    up, down = Fraction(rate / sfreq).limit_denominator(1000).as_integer_ratio()
    larger = max(up, down)
    return up, down, firwin(20 * larger + 1, 1 / larger, window=("kaiser", 5.0))
