"""Cross-spectra in narrow bands, and trials coloured by them.

A *banded* signal has shape (n_trials, n_bands, n_channels, 2 * width): the real and imaginary
parts of the `width` Fourier coefficients in each band.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.stats import median_abs_deviation
from torch import Tensor
from torch.nn import functional as F

from .._core.arguments import Seed, check_number
from .._core.products import product
from ..transforms.batch import Batch
from .base import LearningTransform

_DEFAULT_DURATION = 4.0  # seconds, for trials whose rate is not known
_FWHM = 2.355  # A Gaussian's full width at half maximum, in standard deviations.


@dataclass(frozen=True)
class Bands:
    """The division of a trial's spectrum, fine enough for smoothing over `smoothing` coefficients."""

    n_times: int
    smoothing: float

    @property
    def width(self) -> int:
        return min(max(1, round(self.smoothing / 4)), self.n_times // 2 + 1)

    @property
    def n_bands(self) -> int:
        return math.ceil((self.n_times // 2 + 1) / self.width)

    def split(self, X: np.ndarray) -> Tensor:
        """Turn (n_trials, n_channels, n_times) into a banded signal."""
        spectrum = torch.fft.rfft(torch.from_numpy(X).float(), norm="ortho")
        pairs = torch.view_as_real(spectrum).flatten(2)
        padded = F.pad(pairs, (0, 2 * self.width * self.n_bands - pairs.shape[2]))
        return padded.unflatten(2, (self.n_bands, -1)).transpose(1, 2)

    def join(self, banded: Tensor) -> Tensor:
        """Undo :meth:`split`."""
        pairs = banded.transpose(1, 2).contiguous().view(len(banded), banded.shape[2], -1, 2)
        return torch.fft.irfft(torch.view_as_complex(pairs), self.n_times, norm="ortho")

    def cross_spectrum(self, X: np.ndarray) -> np.ndarray:
        """Return the trials' smoothed real cross-spectrum, (n_bands, n_channels, n_channels)."""
        total = np.zeros((self.n_bands, X.shape[1], X.shape[1]))
        for start in range(0, len(X), 64):
            columns = self.split(X[start : start + 64]).permute(1, 2, 0, 3).flatten(2).double()
            total += (columns @ columns.mT).numpy()
        counts = np.bincount(np.arange(self.n_times // 2 + 1) // self.width) * len(X)
        sigma = max(self.smoothing / self.width / _FWHM, 1e-3)
        return gaussian_filter1d(total / counts[:, None, None], sigma, axis=0)


def equalise_power(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """Remove each trial's offset and scale it to its class's median power, to limit artefacts.

    `X` has shape (n_trials, n_channels, n_times). The second return value is a robust estimate of
    the standard deviation of the log amplitude within a class.
    """
    centred = (X - X.mean(axis=2, keepdims=True)).astype(np.float32)
    amplitudes = centred.std(axis=(1, 2))
    gains = np.ones_like(amplitudes)
    for label in np.unique(y):
        has_signal = (y == label) & (amplitudes > 1e-6 * amplitudes.max())
        if has_signal.any():
            gains[has_signal] = np.median(amplitudes[has_signal]) / amplitudes[has_signal]
    centred *= gains[:, None, None]
    return centred, float(np.clip(median_abs_deviation(np.log(gains), scale="normal"), 0.1, 0.5))


def root(matrices: np.ndarray) -> np.ndarray:
    """Return the symmetric square roots of positive semi-definite matrices, of shape (..., n, n).

    pyRiemann's square root does not accept singular matrices.
    """
    eigvals, eigvecs = np.linalg.eigh(matrices)
    is_nonzero = eigvals > 1e-10 * eigvals.max()
    return (eigvecs * np.sqrt(eigvals * is_nonzero)[..., None, :]) @ eigvecs.swapaxes(-1, -2)


def with_floor(spectrum: np.ndarray, fraction: float) -> np.ndarray:
    """Regularise a cross-spectrum, (n_bands, n_channels, n_channels), by adding white noise.

    Its inverse would otherwise amplify bands that have no power.
    """
    powers = np.einsum("bcc->bc", spectrum)
    floors = fraction * (powers.mean() + powers.mean(axis=1)) + 1e-30
    return spectrum + floors[:, None, None] * np.eye(spectrum.shape[1])


def colour(white: Tensor, roots: Tensor, groups: Tensor) -> Tensor:
    """Multiply each banded trial by the roots of its group, (n_groups, n_bands, n, n)."""
    if not groups.is_cpu:  # Finding each group's rows would synchronise with the GPU.
        return roots[groups] @ white
    if len(roots) == 1:
        return _times(roots[0], white)
    n_trials, n_bands, n_channels, width = white.shape
    # `Bands.join` needs the axes in this order in memory.
    coloured = white.new_empty(n_trials, n_channels, n_bands, width)
    for group in set(groups.tolist()):
        rows = torch.from_numpy(np.flatnonzero(groups.numpy() == group))
        part = _times(roots[group], white.index_select(0, rows))
        coloured.index_copy_(0, rows, part.transpose(1, 2))
    return coloured.transpose(1, 2)


def _times(matrices: Tensor, banded: Tensor) -> Tensor:
    """Multiply the channels of each band by that band's matrix."""
    columns = _reordered(banded, 1, 2, 0, 3)
    mixed = product(matrices, columns.flatten(2)).view(columns.shape)
    return _reordered(mixed, 2, 1, 0, 3).transpose(1, 2)


def _reordered(values: Tensor, *axes: int) -> Tensor:
    """Copy a tensor with its first three axes permuted.

    The time of a copy depends on the number of elements, not their size, so four floats are copied
    as one element.
    """
    wide = torch.complex128 if values.shape[3] % 4 == 0 else torch.complex64
    return values.view(wide).permute(axes).contiguous().view(values.dtype)


class Resident:
    """An array that is sent to each device only once."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self._copies: dict[torch.device, Tensor] = {}

    def on(self, device: torch.device) -> Tensor:
        """Return the array as a tensor on a device."""
        if device not in self._copies:
            self._copies[device] = torch.from_numpy(np.require(self.values, None, "W")).to(device)
        return self._copies[device]

    def __getstate__(self) -> dict[str, Any]:
        return {"values": self.values, "_copies": {}}


class SpectralTransform(LearningTransform):
    """The base class of transforms that generate trials with a subject's smoothed cross-spectrum."""

    makes_new_trials = fits_quickly = True

    def __init__(self, probability: float, smoothing: float, random_state: Seed) -> None:
        super().__init__(probability, random_state)
        check_number("smoothing", smoothing, 0)
        self.smoothing = smoothing


def bands_of(transform: SpectralTransform) -> Bands:
    """Return the frequency bands of a fitted transform."""
    n_times = transform.trial_shape_[1]
    duration = _DEFAULT_DURATION if transform.sfreq_ is None else n_times / transform.sfreq_
    return Bands(n_times, transform.smoothing * duration)


def draw_subjects(batch: Batch, n_subjects: int, rng: np.random.Generator) -> Tensor:
    """Return each trial's subject index, drawing one at random where it is unknown."""
    if n_subjects == 1:
        return torch.zeros_like(batch.y)
    drawn = batch.send(rng.integers(n_subjects, size=len(batch.y)))
    if batch.subjects is None:
        return drawn
    return torch.where(batch.subjects < 0, drawn, batch.subjects)


def with_random_gain(batch: Batch, X: Tensor, log_stds: Tensor, rng: np.random.Generator) -> Batch:
    """Scale each trial of `X` in place by a log-normal gain, and return them as the batch.

    `log_stds`, of shape (n_trials,), is the standard deviation of each gain's logarithm.
    """
    gains = (log_stds * batch.send(rng.standard_normal(len(X)))).exp()
    return batch.replace(X=X.mul_(gains[:, None, None]))
