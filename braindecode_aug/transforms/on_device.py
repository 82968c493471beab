"""braindecode's noise and band-stop for studies, in forms that stay on the trials' device.

braindecode computes both in NumPy, which would stall a GPU. These take the same settings.
"""

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from .._core.arguments import Seed, check_number
from .base import BaseTransform
from .batch import Batch

_TRANSITION = 0.5  # Hz, on either side of the stop band, as in MNE's notch filter


class GaussianNoise(BaseTransform):
    """Add white noise with the standard deviation `std`."""

    def __init__(
        self, probability: float = 0.5, std: float = 0.1, random_state: Seed = None
    ) -> None:
        super().__init__(probability, random_state)
        check_number("std", std, 0)
        self.std = std

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        device = batch.X.device if batch.X.device.type in ("cuda", "mps") else torch.device("cpu")
        generator = torch.Generator(device).manual_seed(int(self.rng.integers(2**63)))
        noise = batch.send(torch.randn(batch.X.shape, generator=generator, device=device))
        std = batch.send(self.std * selected[:, None, None] * 1.0)
        return batch.replace(X=batch.X.addcmul(noise, std))


class BandstopFilter(BaseTransform):
    """Remove a band of `bandwidth` Hz around a random frequency below `max_freq`."""

    def __init__(
        self,
        probability: float = 0.5,
        *,
        sfreq: float,
        bandwidth: float = 1,
        max_freq: float | None = None,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, random_state)
        self.sfreq, self.bandwidth, self.max_freq = sfreq, bandwidth, max_freq
        self._top = min(max_freq or sfreq, sfreq / 2)
        check_number("bandwidth", bandwidth, 0, self._top - 2)

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        rows, margin = batch.send(np.flatnonzero(selected)), 1 + self.bandwidth / 2
        if not (len(rows) and self.bandwidth):
            return batch.replace(X=batch.X.clone())
        centres = batch.send(self.rng.uniform(margin, self._top - margin, len(rows)))
        filtered = band_stop(batch.X.index_select(0, rows), centres, self.bandwidth, self.sfreq)
        return batch.replace(X=batch.X.index_copy(0, rows, filtered))


def band_stop(X: Tensor, centres: Tensor, bandwidth: float, sfreq: float) -> Tensor:
    """Apply to each trial the zero-phase FIR notch that MNE designs for its centre frequency.

    `X` has shape (n_trials, n_channels, n_times), and `centres`, in Hz, has shape (n_trials,).
    """
    half, n_times = round(3.3 * sfreq / _TRANSITION) // 2, X.shape[2]
    lags = torch.arange(-half, half + 1, device=X.device, dtype=X.dtype)
    hamming = 0.54 + 0.46 * torch.cos(torch.pi * lags / half)

    def low_pass(cutoffs: Tensor) -> Tensor:
        taps = torch.sinc(2 * cutoffs[:, None] / sfreq * lags) * hamming
        return taps / taps.sum(dim=1, keepdim=True)

    half_width = (bandwidth + _TRANSITION) / 2
    band = low_pass(centres + half_width) - low_pass(centres - half_width)
    # Each end is extended by its odd reflection, as far as the trial and the filter reach.
    n_edge = min(half, n_times - 1)
    before = 2 * X[..., :1] - X[..., 1 : n_edge + 1].flip(2)
    after = 2 * X[..., -1:] - X[..., n_times - n_edge - 1 : -1].flip(2)
    n_fft = next_fast_len(n_times + n_edge + half + 1, real=True)
    n_fft = max(n_fft, next_fast_len(len(lags), real=True))
    spectrum = torch.fft.rfft(torch.cat([before, X, after], dim=2), n_fft)
    in_band = torch.fft.irfft(spectrum * torch.fft.rfft(band, n_fft)[:, None], n_fft)
    return X - in_band[..., n_edge + half : n_edge + half + n_times]
