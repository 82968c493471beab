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

MIN_BINS, _MAX_BINS, _MAX_COMPONENTS = 8, 128, 6
_SMOOTHING = 9  # frequencies, or samples of the band
_BATCH_SIZE = 64
Similarity = Callable[[np.ndarray, np.ndarray], np.ndarray]
_TEST_BATCH_SIZE, _TRAIN_BATCH_SIZE = 32, 128


@dataclass(frozen=True)
class Features:
    """The band, channels and principal components in which both sets of trials have signal."""

    n_fft: int
    band: slice
    weights: np.ndarray  # of the band's frequencies
    channels: np.ndarray  # a few that are not flat, spread over the list
    mixing: np.ndarray  # (n_components, n_channels)

    @classmethod
    def of(cls, train: np.ndarray, test: np.ndarray) -> "Features":
        """Fit to two sets of trials of shape (n_trials, n_channels, n_times)."""
        n_fft = max(train.shape[2], test.shape[2])
        spectra = [_spectra(evenly_spaced(X, 48), n_fft) for X in (train, test)]
        powers = [np.quantile(np.abs(one) ** 2, 0.6, axis=0) for one in spectra]
        joint_power = np.sqrt(powers[0]) * np.sqrt(powers[1])
        channel_power = joint_power.sum(axis=1)
        (active,) = np.nonzero(channel_power > 1e-12 * channel_power.max())
        if not len(active):
            return cls(n_fft, slice(0, 0), np.zeros(0), active, np.zeros((0, len(channel_power))))
        relative = joint_power[active] / channel_power[active, None]
        power = uniform_filter1d(relative.mean(axis=0), 5).clip(1e-30)
        # Power is weighted by frequency, because a high-pass filter may remove the strong low ones.
        n_bins = min(_MAX_BINS, len(power) - 1)
        weighted_log_power = np.log(power[1:] * np.arange(1, len(power)))
        first = 1 + int(np.convolve(weighted_log_power, np.ones(n_bins), "valid").argmax())
        band = slice(first, first + n_bins)
        weights = np.sqrt(power[band] / (power[band] + 0.02 * np.quantile(power[band], 0.75)))
        channels = evenly_spaced(active, _MAX_COMPONENTS)
        gains = weights / np.sqrt(power[band] * channel_power[active, None])
        whitened = np.concatenate(spectra)[:, active, band] * gains
        whitened /= np.linalg.norm(whitened, axis=(1, 2), keepdims=True) + 1e-30
        covariance = (whitened @ whitened.conj().swapaxes(1, 2)).real.sum(axis=0)
        eigvals, eigvecs = np.linalg.eigh(covariance)
        kept = eigvecs[:, eigvals > 1e-3 * eigvals[-1]][:, -_MAX_COMPONENTS:]
        mixing = np.zeros((kept.shape[1], len(channel_power)))
        mixing[:, active] = kept.T / np.sqrt(channel_power[active])
        return cls(n_fft, band, weights, channels, mixing)

    @property
    def n_effective_bins(self) -> float:
        """The number of independent values per component. Chance correlations fall with its root."""
        return float(np.sum(self.weights**4))

    @property
    def waveform_margin(self) -> float:
        """The margin for `similar_pairs` that the waveforms of unrelated trials do not reach."""
        return max(0.2, 3.5 / np.sqrt(self.n_effective_bins * len(self.mixing)))

    def waveforms(self, X: np.ndarray) -> np.ndarray:
        """Return unit-norm spectra, (n_trials, n_components, n_bins), whitened in frequency and time.

        Line noise, a strong rhythm or a blink then weighs no more than any other part of a trial.
        """
        parts = []
        for first in range(0, len(X), _BATCH_SIZE):
            spectra = _spectra(self.mixing @ X[first : first + _BATCH_SIZE], self.n_fft)
            signal = fft.ifft(self.weights * _whiten_locally(spectra[..., self.band], 0.03))
            spectra = self.weights * fft.fft(_whiten_locally(signal, 0.5))
            parts.append(unit_norm(spectra, (1, 2)).astype(np.complex64))
        return np.concatenate(parts)

    def fine_spectra(self, X: np.ndarray) -> np.ndarray:
        """Return each trial's log amplitude spectrum minus its local mean, (n_trials, n_features)."""
        parts = []
        for first in range(0, len(X), _BATCH_SIZE):
            trials = X[first : first + _BATCH_SIZE, self.channels].astype(float)
            trials -= trials.mean(axis=2, keepdims=True)
            amplitudes = np.abs(fft.rfft(trials, self.n_fft))[..., self.band]
            logs = np.log(amplitudes + 1e-3 * np.median(amplitudes, axis=2, keepdims=True) + 1e-300)
            fine = (logs - uniform_filter1d(logs, _SMOOTHING)).round(9).clip(-1, 1)
            parts.append(unit_norm(self.weights**2 * fine, (1, 2)).astype(np.float32))
        return np.concatenate(parts).reshape(len(X), -1)


def evenly_spaced(values: np.ndarray, limit: int) -> np.ndarray:
    """Take at most `limit` evenly spaced rows."""
    return values[np.linspace(0, len(values) - 1, min(limit, len(values))).round().astype(int)]


def _spectra(X: np.ndarray, n_fft: int) -> np.ndarray:
    return fft.rfft(detrend(X.astype(float)) * tukey(X.shape[2], 0.2), n_fft)


def _whiten_locally(values: np.ndarray, floor: float) -> np.ndarray:
    """Divide by the local amplitude along the last axis, and clip the remaining peaks."""
    magnitudes = np.abs(values)
    median = np.median(magnitudes, axis=2, keepdims=True)
    local = uniform_filter1d(magnitudes, _SMOOTHING) + floor * median
    return values / np.maximum(np.maximum(local, magnitudes / 1.5), 1e-300)


def at_best_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the peak of the cross-correlation's envelope, shape (n_first, n_second).

    Both arguments come from `Features.waveforms`.
    """
    a, b = torch.from_numpy(first).permute(2, 0, 1).contiguous(), torch.from_numpy(second)
    n_lags, peaks = fft.next_fast_len(2 * len(a)), []
    for part in b.split(_TRAIN_BATCH_SIZE):
        cross = torch.bmm(a, part.conj().permute(2, 1, 0)).permute(1, 2, 0)
        lags = torch.fft.fft(cross, n_lags)
        peaks.append((lags.real.square() + lags.imag.square()).amax(dim=2))
    return torch.cat(peaks, dim=1).sqrt().numpy()


def at_no_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return that envelope at zero lag only, shape (n_first, n_second), which is far quicker."""
    return np.abs(first.reshape(len(first), -1).conj() @ second.reshape(len(second), -1).T)


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the dot product of each pair of unit vectors, shape (n_first, n_second)."""
    return first @ second.T


def similar_pairs(
    train: np.ndarray,
    test: np.ndarray,
    similarity: Similarity,
    margin: float,
    advance: Callable[[int], object] = lambda n_trials: None,
) -> Iterator[tuple[int, int, float]]:
    """Yield (test, train, similarity) where it exceeds both trials' baselines by `margin`.

    A trial's baseline is the 85th percentile of its similarity to a sample of trials, and `margin`
    is on Fisher's z scale. An evoked response makes a trial similar to many others, and so raises
    its threshold. `advance` is called with the number of test trials in each finished batch.
    """
    sample = np.concatenate([evenly_spaced(train, 24), evenly_spaced(test, 24)])

    def baseline(trials: np.ndarray) -> np.ndarray:
        parts = np.array_split(trials, 1 + len(trials) // _TEST_BATCH_SIZE)
        values = np.concatenate([similarity(part, sample) for part in parts])
        # Exact copies are excluded from the baseline.
        values = np.sort(np.where(values > 0.999, 0, values), axis=1)
        return np.arctanh(values[:, int(0.85 * (len(sample) - 1))].clip(0, 0.999))

    train_baseline, test_baseline = baseline(train), baseline(test)
    for first in range(0, len(test), _TEST_BATCH_SIZE):
        rows = slice(first, first + _TEST_BATCH_SIZE)
        values = similarity(test[rows], train)
        thresholds = np.tanh(np.maximum(test_baseline[rows, None], train_baseline) + margin)
        for i, j in zip(*np.nonzero(values > thresholds), strict=True):
            yield first + int(i), int(j), min(float(values[i, j]), 1.0)
        advance(len(values))
