"""Small networks for CS-GAN, which model motor imagery as amplitude-modulated rhythms.

A network that learns waveforms from a few trials memorises them. So the waveform here is filtered
noise, which can neither copy a trial nor collapse. The network learns the amplitude of each band
over the scalp and over time.
"""

import math

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor, nn

from ..neural import Generator

_N_BANDS = 6
_N_KNOTS = 8  # points in time between which an envelope is interpolated
_N_LATENT = 16


class CompactGenerator(Generator):
    """Split noise into bands, shape each in time, mix it over channels, and colour the sum."""

    bands: Tensor
    colour: Tensor

    def __init__(self, n_channels: int, n_times: int) -> None:
        super().__init__()
        self.shape = n_channels, n_times
        self.n_noise = _N_LATENT + n_channels * n_times
        n_freqs = n_times // 2 + 1
        self.register_buffer("bands", torch.zeros(_N_BANDS, 1, n_freqs))
        self.register_buffer("colour", torch.zeros(n_freqs, n_channels, n_channels))
        last = nn.Linear(64, _N_BANDS * n_channels * _N_KNOTS)
        nn.init.zeros_(last.bias)
        self.envelopes = nn.Sequential(nn.Linear(_N_LATENT, 64), nn.LeakyReLU(0.2), last)
        self.loudness = nn.Linear(_N_LATENT, _N_BANDS * n_channels)
        self.mixing = nn.Parameter(torch.zeros(n_channels, _N_BANDS * n_channels))
        with torch.no_grad():
            last.weight.mul_(0.3)
            self.loudness.weight.mul_(0.3)
            self.loudness.bias.zero_()

    def start_from(self, X: Tensor) -> None:
        """Initialise the spectral filter and the bands from the trials of all classes.

        Training then starts from the subject's background EEG, and only has to learn the class.
        """
        n_times = self.shape[1]
        taper = np.hanning(n_times + 2)[1:-1] ** 0.5
        spectra = np.fft.rfft(X.cpu().numpy() * taper / np.sqrt(np.mean(taper**2)), norm="ortho").T
        cross = (spectra @ spectra.conj().swapaxes(1, 2)).real / len(X)
        eigvals, eigvecs = np.linalg.eigh(gaussian_filter1d(cross, 1.0, axis=0))
        root = eigvecs * np.sqrt(eigvals.clip(0))[:, None] @ eigvecs.swapaxes(1, 2)
        self.colour.copy_(torch.from_numpy(root).float())
        # Bands share the amplitude equally, so they are narrow where the rhythms are.
        amplitude = np.sqrt(eigvals.clip(0).sum(axis=1))
        position = np.cumsum(amplitude) / amplitude.sum() * (_N_BANDS - 1)
        triangles = (1 - np.abs(position - np.arange(_N_BANDS)[:, None])).clip(0)
        self.bands.copy_(torch.from_numpy(triangles[:, None]).float())

    def forward(self, noise: Tensor) -> Tensor:
        n_channels, n_times = self.shape
        latent, white = noise[:, :_N_LATENT], noise[:, _N_LATENT:].unflatten(1, (1, *self.shape))
        rhythms = torch.fft.irfft(torch.fft.rfft(white) * self.bands, n_times).flatten(1, 2)
        envelopes = self.envelopes(latent).unflatten(1, (-1, _N_KNOTS))
        knots = 0.3 * envelopes + self.loudness(latent)[..., None]
        rhythms = rhythms * (knots.exp() @ _interpolation(n_times, noise.device))
        identity = torch.eye(n_channels, device=noise.device).repeat(1, _N_BANDS)
        mixing = (identity + self.mixing / math.sqrt(n_channels)).expand(len(noise), -1, -1)
        spectrum = torch.view_as_real(torch.fft.rfft(torch.bmm(mixing, rhythms)))
        coloured = torch.einsum("fcd,ndfp->ncfp", self.colour, spectrum).contiguous()
        return torch.fft.irfft(torch.view_as_complex(coloured), n_times)


def _interpolation(n_times: int, device: torch.device) -> Tensor:
    """Return the matrix, (n_knots, n_times), that interpolates linearly between the knots."""
    position = torch.linspace(0, _N_KNOTS - 1, n_times, device=device)
    return (1 - (position - torch.arange(_N_KNOTS, device=device)[:, None]).abs()).clamp(min=0)


class CompactCritic(nn.Module):
    """Scores a trial by the amplitude of learned filters over time, ignoring phase."""

    def __init__(self, n_channels: int, n_times: int, n_classes: int, n_components: int) -> None:
        super().__init__()
        self.eeg = _AmplitudeCritic(n_channels, n_times)
        self.spatial = _AmplitudeCritic(n_classes * n_components, n_times)


class _AmplitudeCritic(nn.Module):
    def __init__(self, n_rows: int, n_times: int, n_filters: int = 32) -> None:
        super().__init__()
        self.length = min(32, n_times)
        self.stride = max(1, self.length // 4)
        n_positions = (n_times - self.length) // self.stride + 1
        self.n_windows = min(4, n_positions)
        self.window = n_positions // self.n_windows
        self.filters = nn.Linear(n_rows * self.length, n_filters, bias=False)
        self.judge = nn.Sequential(
            nn.Linear(self.n_windows * n_filters, 64), nn.LeakyReLU(0.2), nn.Linear(64, 1)
        )
        self.scale = math.sqrt(n_times)

    def forward(self, x: Tensor) -> Tensor:
        # A matrix product, whose second derivative is far cheaper than a convolution's.
        patches = x.unfold(2, self.length, self.stride)[:, :, -self.n_windows * self.window :]
        power = self.filters(patches.transpose(1, 2).flatten(2)).square()
        amplitude = (power.unflatten(1, (self.n_windows, -1)).mean(dim=2) + 1e-8).sqrt()
        # This scale makes the initial gradient norm near 1, which is the penalty's target.
        return self.judge(amplitude.flatten(1)) * self.scale
