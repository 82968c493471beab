"""Steps 2 to 6 of the Gaussian-mixture paper's Table 1, and its microstate statistics.

Features have shape (n_trials, n_components, n_times).
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Mixtures(NamedTuple):
    """The Gaussian mixture of each trial's class."""

    weights: Tensor  # (n_trials, n_components)
    means: Tensor  # (n_trials, n_components, n_channels)
    variances: Tensor


def replace_channel(
    X: Tensor,
    mixtures: Mixtures,
    partners: Tensor,
    channels: Tensor,
    noise: Tensor,
    *,
    threshold: float,
    exchange: str,
    rescale: bool,
) -> Tensor:
    """Reconstruct one channel of each trial, given the random draws.

    `X` and the result have shape (n_trials, n_channels, n_times). `partners` holds the features of
    each trial's partner, `channels` (n_trials,) the channel to replace, and `noise` (n_trials,
    n_components) standard normal values.
    """
    rows = torch.arange(len(X), device=X.device)
    features = posteriors(X, *mixtures) * mixtures.weights[:, :, None]
    features = torch.where(similar(features, partners, threshold, exchange), partners, features)
    draws = mixtures.means[rows, :, channels] + noise * mixtures.variances[rows, :, channels].sqrt()
    original = X[rows, channels] if rescale else None
    return X.index_put((rows, channels), reconstruct(features, draws, original))


def posteriors(X: Tensor, weights: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """Return each component's posterior at each time point, under the trial's class mixture.

    `weights` is (n_trials, n_components); `means` and `variances` add an axis of channels.
    """
    precision = 1 / variances
    constant = weights.log() - (means.square() * precision + variances.log()).sum(dim=2) / 2
    linear = torch.baddbmm(constant[:, :, None], means * precision, X)
    logits = linear.baddbmm_(precision, X.square(), alpha=-0.5)
    # Tiny probabilities would become denormal numbers, on which a CPU is very slow.
    return (logits - logits.amax(dim=1, keepdim=True)).clamp_(min=-30).softmax(dim=1)


def similar(features: Tensor, partners: Tensor, threshold: float, exchange: str) -> Tensor:
    """Mark the time points, or the components, at which two trials' features correlate."""
    axis = 1 if exchange == "time-points" else 2
    a, b = (values - values.mean(dim=axis, keepdim=True) for values in (features, partners))
    norms = (a.square().sum(dim=axis, keepdim=True) * b.square().sum(dim=axis, keepdim=True)).sqrt()
    return (a * b).sum(dim=axis, keepdim=True) > threshold * norms


def reconstruct(features: Tensor, draws: Tensor, original: Tensor | None) -> Tensor:
    """Rebuild one channel of each trial from one drawn value for each component.

    Given the original channel as `original`, of shape (n_trials, n_times), the features of each time
    point are normalised to sum to 1, and the result gets that channel's mean and standard
    deviation.
    """
    signal = torch.bmm(draws[:, None], features)[:, 0]
    if original is None:
        return signal
    signal = signal / features.sum(dim=1)
    signal = signal - signal.mean(dim=1, keepdim=True)
    std = signal.std(dim=1, keepdim=True, correction=0)
    target_std = original.std(dim=1, keepdim=True, correction=0)
    rescaled = signal * target_std / std + original.mean(dim=1, keepdim=True)
    # One microstate throughout leaves no waveform to scale up.
    return torch.where(std > 1e-5, rescaled, original)


def statistics(states: np.ndarray, n_components: int, sfreq: float) -> tuple[np.ndarray, ...]:
    """Compute duration, occurrence and coverage from each time point's most likely component.

    Maps (n_trials, n_times) to three arrays of shape (n_trials, n_components).
    """
    active = states[:, :, None] == np.arange(n_components)
    n_samples = active.sum(axis=1)
    n_visits = active[:, 0] + (active[:, 1:] & ~active[:, :-1]).sum(axis=1)
    n_times = states.shape[1]
    duration = n_samples / np.maximum(n_visits, 1) / sfreq
    return duration, n_visits * sfreq / n_times, n_samples / n_times
