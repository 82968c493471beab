"""The three things that CS-GAN adds to a Wasserstein GAN.

They are a branch of the critic that sees spatially filtered trials, a covariance loss, and an
eigenvalue loss. The filters themselves are in ``spatial/covariance.py``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...spatial.covariance import one_versus_rest
from ..adversarial import Adversary, Branch

# Builds a critic with the branches `eeg` and `spatial`, from the numbers of channels, samples,
# classes, and filters of each class.
CriticClass = Callable[[int, int, int, int], Any]


class Weights(NamedTuple):
    """The weight of each of CS-GAN's additional terms; 0 disables the term."""

    spatial: float
    covariance: float
    eigenvalue: float


def adversary(
    critic_class: CriticClass,
    weights: Weights,
    X: Tensor,
    codes: np.ndarray,
    code: int,
    n_filters: int | None = None,
) -> Adversary:
    """Build the critic, its branches and the additional losses for the generator of one class.

    The spatial branch sees the first `n_filters` filters of each class, or all of them.
    """
    to_tensor = partial(torch.tensor, dtype=torch.float32, device=X.device)
    class_filters = one_versus_rest(X.cpu().numpy(), codes)
    target, filters = class_filters[code], [csp.filters[:n_filters] for csp in class_filters]
    critic = critic_class(X.shape[1], X.shape[2], len(class_filters), len(filters[0])).to(X.device)
    branches = [Branch(nn.Identity(), critic.eeg)]
    if weights.spatial:
        apply_filters = to_tensor(np.concatenate(filters)).matmul
        branches.append(Branch(apply_filters, critic.spatial, weights.spatial))
    reference = (to_tensor(target.covariance), target.distance_mean, target.distance_std)
    losses = {
        "covariance": (weights.covariance, partial(covariance_loss, *reference)),
        "eigenvalue": (weights.eigenvalue, partial(eigenvalue_loss, to_tensor(target.filters))),
    }
    return critic, branches, {name: loss for name, loss in losses.items() if loss[0]}


def covariance_loss(covariance: Tensor, mean: float, std: float, X: Tensor) -> Tensor:
    """Penalise trials whose distance from the class covariance is an outlier among real trials.

    With C a trial's covariance of trace 1, that is d = | ‖C − covariance‖ − mean | / std. The loss
    is 0 for d ≤ 1. `std` has a floor, since it is 0 for a class of two trials. `X` has shape
    (n_trials, n_channels, n_times), and `covariance` (n_channels, n_channels).
    """
    distance = (_normalised_covariances(X) - covariance).flatten(1).norm(dim=1)
    deviations = (distance - mean).abs() / max(std, 0.05 * mean, 1e-6)
    return torch.where(deviations > 1, deviations, 0).mean()


def eigenvalue_loss(filters: Tensor, X: Tensor) -> Tensor:
    """Average |log mean diag(filters C filtersᵀ)| over the trials' covariances C of trace 1.

    `filters` has shape (n_components, n_channels), and `X` (n_trials, n_channels, n_times).
    """
    diagonal = (filters @ _normalised_covariances(X) * filters).sum(dim=2)
    return diagonal.mean(dim=1).clamp(min=1e-12).log().abs().mean()


def _normalised_covariances(X: Tensor) -> Tensor:
    return X @ X.transpose(1, 2) / X.square().sum(dim=(1, 2), keepdim=True).clamp(min=1e-12)
