"""Compare whole trials by features that survive added noise, filtering and phase randomisation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import detrend
from scipy.signal.windows import tukey

from .stretches import unit_norm

FEWEST_BINS, _MOST_BINS, _MOST_COMPONENTS = 8, 128, 6
_SMOOTHING = 9  # frequencies, or samples of the band
_AT_ONCE = 64
Likeness = Callable[[np.ndarray, np.ndarray], np.ndarray]
_TESTED_AT_ONCE, _KNOWN_AT_ONCE = 32, 128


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
        gains = weights / np.sqrt(power[band] * levels[live, None])
        white = np.concatenate(spectra)[:, live, band] * gains
        white /= np.linalg.norm(white, axis=(1, 2), keepdims=True) + 1e-30
        eigvals, eigvecs = np.linalg.eigh((white @ white.conj().swapaxes(1, 2)).real.sum(axis=0))
        kept = eigvecs[:, eigvals > 1e-3 * eigvals[-1]][:, -_MOST_COMPONENTS:]
        mixing = np.zeros((kept.shape[1], len(levels)))
        mixing[:, live] = kept.T / np.sqrt(levels[live])
        return cls(n_fft, band, weights, channels, mixing)

    @property
    def n_effective_bins(self) -> float:
        """The number of independent values per component. Chance correlations fall with its root."""
        return float(np.sum(self.weights**4))

    @property
    def waveform_margin(self) -> float:
        """The margin for `alike_pairs` that the waveforms of unrelated trials do not reach."""
        return max(0.2, 3.5 / np.sqrt(self.n_effective_bins * len(self.mixing)))

    def waveforms(self, X: np.ndarray) -> np.ndarray:
        """Return unit spectra, (n_trials, n_components, n_bins), flattened over frequency and time.

        Mains hum, a strong rhythm or a blink then counts no more than any other part of a trial.
        """
        parts = []
        for first in range(0, len(X), _AT_ONCE):
            spectra = _spectra(self.mixing @ X[first : first + _AT_ONCE], self.n_fft)
            signal = fft.ifft(self.weights * _flattened(spectra[..., self.band], 0.03))
            spectra = self.weights * fft.fft(_flattened(signal, 0.5))
            parts.append(unit_norm(spectra, (1, 2)).astype(np.complex64))
        return np.concatenate(parts)

    def fine_spectra(self, X: np.ndarray) -> np.ndarray:
        """Return the fine structure of each trial's amplitude spectrum."""
        parts = []
        for first in range(0, len(X), _AT_ONCE):
            trials = X[first : first + _AT_ONCE, self.channels].astype(float)
            trials -= trials.mean(axis=2, keepdims=True)
            amplitudes = np.abs(fft.rfft(trials, self.n_fft))[..., self.band]
            logs = np.log(amplitudes + 1e-3 * np.median(amplitudes, axis=2, keepdims=True) + 1e-300)
            fine = (logs - uniform_filter1d(logs, _SMOOTHING)).round(9).clip(-1, 1)
            parts.append(unit_norm(self.weights**2 * fine, (1, 2)).astype(np.float32))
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


def at_best_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the peak of the cross-correlation's envelope for each pair of waveforms."""
    a, b = torch.from_numpy(first).permute(2, 0, 1).contiguous(), torch.from_numpy(second)
    n_lags, peaks = fft.next_fast_len(2 * len(a)), []
    for part in b.split(_KNOWN_AT_ONCE):
        cross = torch.bmm(a, part.conj().permute(2, 1, 0)).permute(1, 2, 0)
        lags = torch.fft.fft(cross, n_lags)
        peaks.append((lags.real.square() + lags.imag.square()).amax(dim=2))
    return torch.cat(peaks, dim=1).sqrt().numpy()


def at_no_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the same for waveforms that start together, which is far quicker."""
    return np.abs(first.reshape(len(first), -1).conj() @ second.reshape(len(second), -1).T)


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the product of each pair of unit vectors."""
    return first @ second.T


def alike_pairs(
    train: np.ndarray,
    test: np.ndarray,
    likeness: Likeness,
    margin: float,
    advance: Callable[[int], object] = lambda n_trials: None,
) -> Iterator[tuple[int, int, float]]:
    """Yield (test, train, similarity) where it exceeds both trials' usual similarity by `margin`.

    An evoked response makes a trial similar to many others, and so raises its threshold.
    """
    sample = np.concatenate([some_of(train, 24), some_of(test, 24)])

    def usual(trials: np.ndarray) -> np.ndarray:
        parts = np.array_split(trials, 1 + len(trials) // _TESTED_AT_ONCE)
        values = np.concatenate([likeness(part, sample) for part in parts])
        # Exact copies are excluded from the usual similarity.
        values = np.sort(np.where(values > 0.999, 0, values), axis=1)
        return np.arctanh(values[:, int(0.85 * (len(sample) - 1))].clip(0, 0.999))

    of_train, of_test = usual(train), usual(test)
    for first in range(0, len(test), _TESTED_AT_ONCE):
        rows = slice(first, first + _TESTED_AT_ONCE)
        values = likeness(test[rows], train)
        bars = np.tanh(np.maximum(of_test[rows, None], of_train) + margin)
        for i, j in zip(*np.nonzero(values > bars), strict=True):
            yield first + int(i), int(j), min(float(values[i, j]), 1.0)
        advance(len(values))
