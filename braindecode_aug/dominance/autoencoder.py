"""The sample-dominance paper's scorer: an autoencoder and two density stages (equations 2 to 8)."""

import math

import numpy as np
import torch
from sklearn.utils import gen_batches
from torch import Tensor, nn

from .._core.bars import progress_bar
from .._core.devices import seeded_torch
from .._core.products import product
from .._core.units import nonzero_std

_BATCH = 256  # single-channel signals
_MAX_PAIRS = 2**20  # held in memory at once


class _Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        return product(input, self.weight.T) + self.bias


def encode(
    X: np.ndarray, n_epochs: int, device: torch.device, seed: int, verbose: bool
) -> np.ndarray:
    """Train one autoencoder on all channels' signals, and return their codes.

    Maps (n_trials, n_channels, n_times) to (n_trials, n_channels, n_times // 4).
    """
    n_trials, n_channels, n_times = X.shape
    if n_times < 4:
        raise ValueError(f"The autoencoder needs 4 samples per trial, but X has {n_times}.")
    # Standardise, since the kernel densities have a fixed bandwidth.
    centred = X - X.mean(axis=(0, 2), keepdims=True)
    std = nonzero_std(centred.std(axis=(0, 2), keepdims=True))
    signals = torch.tensor((centred / std).reshape(-1, n_times), dtype=torch.float32).to(device)

    half, quarter = n_times // 2, n_times // 4
    with seeded_torch(seed), torch.enable_grad():
        encoder = nn.Sequential(
            _Linear(n_times, half), nn.ReLU(), _Linear(half, quarter), nn.ReLU()
        )
        network = nn.Sequential(encoder, _Linear(quarter, half), nn.ReLU(), _Linear(half, n_times))
        network.to(device)
        can_fuse = device.type in ("cpu", "cuda")
        optimizer = torch.optim.AdamW(network.parameters(), 1e-3, weight_decay=0.01, fused=can_fuse)
        with progress_bar("Autoencoder", n_epochs, "epoch", verbose) as bar:
            for _ in range(n_epochs):
                for rows in torch.randperm(len(signals)).to(device).split(_BATCH):
                    optimizer.zero_grad()
                    nn.functional.mse_loss(network(signals[rows]), signals[rows]).backward()
                    optimizer.step()
                bar.update()
    with torch.no_grad():
        codes = torch.cat([encoder(part).cpu() for part in signals.split(_BATCH)])
    return codes.reshape(n_trials, n_channels, quarter).numpy()


def representative_values(codes: np.ndarray, bandwidth: float) -> np.ndarray:
    """Keep, at each code position, the channel's value that has the highest density.

    Maps (n_trials, n_channels, n_positions) to (n_trials, n_positions). Ties give their mean.
    """
    chosen = np.empty((len(codes), codes.shape[2]))
    for i, trial in enumerate(codes):
        values = torch.tensor(trial.T, dtype=torch.float64)
        density = _density(values, bandwidth)
        is_top = density >= density.amax(dim=1, keepdim=True) * (1 - 1e-13)
        chosen[i] = (values * is_top).sum(dim=1) / is_top.sum(dim=1)
    return chosen


def class_densities(values: np.ndarray, y: np.ndarray, bandwidth: float) -> np.ndarray:
    """Average over positions each trial's density among the trials of its class.

    Maps (n_trials, n_positions) to (n_trials,).
    """
    scores = np.empty(len(y))
    for label in np.unique(y):
        class_values = torch.tensor(values[y == label].T, dtype=torch.float64)
        scores[y == label] = _density(class_values, bandwidth).mean(dim=0)
    return scores


def _density(values: Tensor, bandwidth: float) -> Tensor:
    """Evaluate each row's Gaussian kernel density at that row's own values.

    The input and the result have shape (n_rows, n_columns). Pairwise differences are computed in
    blocks, to bound the memory.
    """
    scaled = values / (bandwidth * math.sqrt(2))
    density = torch.empty_like(scaled)
    n_rows, n_columns = values.shape
    width = min(n_columns, max(1, _MAX_PAIRS // n_columns))
    for rows in gen_batches(n_rows, max(1, _MAX_PAIRS // (width * n_columns))):
        for columns in gen_batches(n_columns, width):
            differences = scaled[rows, columns, None] - scaled[rows, None, :]
            density[rows, columns] = differences.square_().neg_().exp_().mean(dim=2)
    return density / (bandwidth * math.sqrt(2 * math.pi))
