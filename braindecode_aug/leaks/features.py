"""Features of a trial that survive added noise, filtering and phase randomisation."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import detrend
from scipy.signal.windows import tukey

_MOST_BINS, _MOST_COMPONENTS = 128, 6
_SMOOTHING = 9  # frequencies, or samples of the band
_AT_ONCE = 64


@dataclass(frozen=True)
class Features:
    """The frequencies, channels and mixtures of them in which both sets of trials have signal."""

    n_fft: int
    band: slice
    weights: np.ndarray  # of the band's frequencies
    channels: np.ndarray  # a few that are not flat, spread over the list
    mixing: np.ndarray  # (n_components, n_channels)

    @classmethod
    def of(cls, train: np.ndarray, test: np.ndarray) -> "Features":
        n_fft = max(train.shape[2], test.shape[2])
        spectra = [_spectra(some_of(X, 48), n_fft) for X in (train, test)]
        powers = [np.quantile(np.abs(one) ** 2, 0.6, axis=0) for one in spectra]
        joint = np.sqrt(powers[0]) * np.sqrt(powers[1])
        levels = joint.sum(axis=1)
        (live,) = np.nonzero(levels > 1e-12 * levels.max())
        if not len(live):
            return cls(n_fft, slice(0, 0), np.zeros(0), live, np.zeros((0, len(levels))))
        power = uniform_filter1d((joint[live] / levels[live, None]).mean(axis=0), 5).clip(1e-30)
        # The slowest frequencies are strong, but the first that a filter removes.
        n_bins = min(_MOST_BINS, len(power) - 1)
        worth = np.log(power[1:] * np.arange(1, len(power)))
        first = 1 + int(np.convolve(worth, np.ones(n_bins), "valid").argmax())
        band = slice(first, first + n_bins)
        weights = np.sqrt(power[band] / (power[band] + 0.02 * np.quantile(power[band], 0.75)))
        channels = some_of(live, _MOST_COMPONENTS)
        white = np.concatenate(spectra)[:, live, band] * (
            weights / np.sqrt(power[band] * levels[live, None])
        )
        white /= np.linalg.norm(white, axis=(1, 2), keepdims=True) + 1e-30
        strengths, directions = np.linalg.eigh(
            (white @ white.conj().swapaxes(1, 2)).real.sum(axis=0)
        )
        kept = directions[:, strengths > 1e-3 * strengths[-1]][:, -_MOST_COMPONENTS:]
        mixing = np.zeros((kept.shape[1], len(levels)))
        mixing[:, live] = kept.T / np.sqrt(levels[live])
        return cls(n_fft, band, weights, channels, mixing)

    def waveforms(self, X: np.ndarray) -> np.ndarray:
        """Return unit spectra, (n_trials, n_components, n_bins), flattened over frequency and time.

        Mains hum, a strong rhythm or a blink then counts no more than any other part of a trial.
        """
        parts = []
        for first in range(0, len(X), _AT_ONCE):
            spectra = _spectra(self.mixing @ X[first : first + _AT_ONCE], self.n_fft)[
                ..., self.band
            ]
            signal = fft.ifft(self.weights * _flattened(spectra, 0.03))
            spectra = self.weights * fft.fft(_flattened(signal, 0.5))
            parts.append(_unit(spectra).astype(np.complex64))
        return np.concatenate(parts)

    def fine_spectra(self, X: np.ndarray) -> np.ndarray:
        """Return the fine structure of each trial's amplitude spectrum."""
        parts = []
        for first in range(0, len(X), _AT_ONCE):
            trials = X[first : first + _AT_ONCE, self.channels].astype(float)
            amplitudes = np.abs(fft.rfft(trials - trials.mean(axis=2, keepdims=True), self.n_fft))[
                ..., self.band
            ]
            logs = np.log(amplitudes + 1e-3 * np.median(amplitudes, axis=2, keepdims=True) + 1e-300)
            fine = (logs - uniform_filter1d(logs, _SMOOTHING)).round(9).clip(-1, 1)
            parts.append(_unit(self.weights**2 * fine).astype(np.float32))
        return np.concatenate(parts).reshape(len(X), -1)


def some_of(values: np.ndarray, most: int) -> np.ndarray:
    """Take at most `most` rows, spread evenly."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def _spectra(X: np.ndarray, n_fft: int) -> np.ndarray:
    return fft.rfft(detrend(X.astype(float)) * tukey(X.shape[2], 0.2), n_fft)


def _flattened(values: np.ndarray, floor: float) -> np.ndarray:
    """Divide by the local amplitude along the last axis, and clip the remaining peaks."""
    sizes = np.abs(values)
    local = uniform_filter1d(sizes, _SMOOTHING) + floor * np.median(sizes, axis=2, keepdims=True)
    return values / np.maximum(np.maximum(local, sizes / 1.5), 1e-300)


def _unit(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.linalg.norm(values, axis=(1, 2), keepdims=True), 1e-300)
