"""The stacked autoencoder of the sample-dominance paper."""

import numpy as np
import torch
from torch import nn

from .._core.bars import progress_bar
from .._core.devices import seeded_torch
from .._core.units import nonzero_std

_BATCH = 256  # single-channel signals


def encode(
    X: np.ndarray, n_epochs: int, device: torch.device, seed: int, verbose: bool
) -> np.ndarray:
    """Train one autoencoder on all channels' signals, and return their codes.

    Maps (n_trials, n_channels, n_times) to (n_trials, n_channels, n_times // 4).
    """
    n_trials, n_channels, n_times = X.shape
    if n_times < 4:
        raise ValueError(f"The autoencoder needs 4 samples a trial, but X has {n_times}.")
    # Standardise, since the kernel densities have a fixed bandwidth.
    centred = X - X.mean(axis=(0, 2), keepdims=True)
    spread = nonzero_std(centred.std(axis=(0, 2), keepdims=True))
    signals = torch.tensor((centred / spread).reshape(-1, n_times), dtype=torch.float32).to(device)

    half, quarter = n_times // 2, n_times // 4
    with seeded_torch(seed), torch.enable_grad():
        encoder = nn.Sequential(
            nn.Linear(n_times, half), nn.ReLU(), nn.Linear(half, quarter), nn.ReLU()
        )
        network = nn.Sequential(
            encoder, nn.Linear(quarter, half), nn.ReLU(), nn.Linear(half, n_times)
        )
        optimizer = torch.optim.AdamW(
            network.to(device).parameters(),
            1e-3,
            weight_decay=0.01,
            fused=device.type in ("cpu", "cuda"),
        )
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
