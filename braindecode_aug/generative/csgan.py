"""CS-GAN: a Wasserstein GAN that is held to each class's spatial pattern."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from .._core.arguments import Seed, check_choice, check_number
from ..spatial.csp import one_versus_rest
from .adversarial import Branch, Schedule, train_adversarially
from .csgan_compact import CompactCritic, CompactGenerator
from .csgan_paper import PaperCritic, PaperGenerator, check_paper_shape
from .neural import Generator, Losses, NeuralTransform

_SCHEDULES = {
    "compact": Schedule(150, 25, 3e-3, (0.5, 0.9), critic_steps=2, anneal=True),
    "paper": Schedule(500, 5, 1e-4, (0.1, 0.999)),
}


class CSGANAugmentation(NeuralTransform):
    r"""Replace trials with ones from a common-spatial GAN, one for each class.

    To a Wasserstein GAN it adds three things, each switched off by a weight of 0: a branch of
    the critic that sees trials through one-versus-rest spatial filters, a loss that keeps their
    covariances as near the class's as real ones are, and a loss that sets the class apart along
    its own filters. A saved file holds the generators' weights and no training trial.

    With the critic's branches :math:`D` and :math:`D_s` and the filters :math:`W`, the generator
    minimises [1]_:

    .. math::

        -D(\tilde X) - \lambda_s D_s(W \tilde X)
        + \lambda_c \, d \, [d > 1] + \lambda_e \, |\log \bar e|

    Here :math:`d` is by how many deviations the distance of a made trial's covariance from its
    class's differs from the usual one, and :math:`\bar e` is the trial's mean variance along
    the class's filters. Unlike in the authors' code, both losses carry a gradient.

    Parameters
    ----------
    probability : float
        Chance that a trial of a batch is replaced.
    architecture : "compact" | "paper"
        "compact" is ours, for trials of any shape: noise, shaped in frequency, space and time.
        "paper" has the paper's layers, for 22 × 1000 or 3 × 1000 only, and is far slower.
    spatial_weight : float
        Weight of the critic's spatial branch.
    covariance_weight : float
        Weight of the covariance loss.
    eigenvalue_weight : float
        Weight of the eigenvalue loss.
    n_steps : int | None
        Updates of each generator. None is 150, or for "paper" 500 (500 epochs of 25 trials).
    batch_size : int | None
        None is 25, or for "paper" 5.
    lr : float | None
        Learning rate of Adam. None is 0.003, or for "paper" 0.0001.
    device : str
        Where it trains: "cpu", "cuda", "mps" or "auto".
    verbose : bool
        Whether fitting shows progress.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the training and of the draws.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit.
    losses_ : pandas.DataFrame
        The loss curves: a row for each label and step, and a column for each loss.

    References
    ----------
    .. [1] Y. Song, L. Yang, X. Jia and L. Xie, "Common Spatial Generative Adversarial Networks
           based EEG Data Augmentation for Cross-Subject Brain-Computer Interface".

    Examples
    --------
    >>> gan = CSGANAugmentation(n_steps=2, verbose=False)  # far too few steps for use
    >>> gan.fit(simulate_epochs(n_trials=10)).sample(["left_hand"]).shape
    (1, 9, 500)
    """

    min_classes = 2

    def __init__(
        self,
        probability: float = 0.5,
        architecture: str = "compact",
        *,
        spatial_weight: float = 0.1,
        covariance_weight: float = 3.0,
        eigenvalue_weight: float = 10.0,
        n_steps: int | None = None,
        batch_size: int | None = None,
        lr: float | None = None,
        device: str = "cpu",
        verbose: bool = True,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, n_steps, batch_size, lr, device, verbose, random_state)
        check_choice("architecture", architecture, _SCHEDULES)
        check_number("spatial_weight", spatial_weight, 0)
        check_number("covariance_weight", covariance_weight, 0)
        check_number("eigenvalue_weight", eigenvalue_weight, 0)
        self.architecture = architecture
        self.spatial_weight = spatial_weight
        self.covariance_weight = covariance_weight
        self.eigenvalue_weight = eigenvalue_weight

    def check_design(self, classes: np.ndarray, n_channels: int, n_times: int) -> None:
        if self.architecture == "paper":
            check_paper_shape(n_channels, n_times)

    def new_generator(self) -> Generator:
        return (PaperGenerator if self.architecture == "paper" else CompactGenerator)(
            *self.trial_shape_
        )

    def count_steps(self) -> int:
        return self.n_steps or _SCHEDULES[self.architecture].n_steps

    def train_generator(
        self, generator: Generator, X: Tensor, codes: np.ndarray, code: int
    ) -> Iterator[Losses]:
        def tensor(values: np.ndarray) -> Tensor:
            return torch.tensor(values, dtype=torch.float32, device=X.device)

        classes = one_versus_rest(X.cpu().numpy(), codes)
        own, stacked = classes[code], tensor(np.concatenate([one.filters for one in classes]))
        if isinstance(generator, CompactGenerator):
            generator.start_from(X)
        kind = PaperCritic if self.architecture == "paper" else CompactCritic
        critic = kind(X.shape[1], X.shape[2], len(classes), len(own.filters)).to(X.device)
        branches = [Branch(nn.Identity(), critic.eeg)]
        if self.spatial_weight:
            branches.append(Branch(stacked.matmul, critic.spatial, self.spatial_weight))
        constraints = {}
        if self.covariance_weight:
            target = (tensor(own.covariance), own.distance_mean, own.distance_std)
            constraints["covariance"] = self.covariance_weight, partial(covariance_loss, *target)
        if self.eigenvalue_weight:
            constraints["eigenvalue"] = (
                self.eigenvalue_weight,
                partial(eigenvalue_loss, tensor(own.filters)),
            )
        default = _SCHEDULES[self.architecture]
        schedule = replace(
            default,
            n_steps=self.count_steps(),
            batch_size=self.batch_size or default.batch_size,
            lr=default.lr if self.lr is None else self.lr,
        )
        return train_adversarially(
            generator, critic, branches, constraints, X[codes == code], schedule
        )


def covariance_loss(covariance: Tensor, mean: float, std: float, X: Tensor) -> Tensor:
    """Measure by how many deviations the trials' distances from the class are unusual.

    With C a trial's covariance of trace 1, that is d = | ‖C − covariance‖ − mean | / std.
    Within one deviation the loss is 0. The deviation is floored, as two trials have none.
    """
    distance = (_normalised_covariances(X) - covariance).flatten(1).norm(dim=1)
    deviations = (distance - mean).abs() / max(std, 0.05 * mean, 1e-6)
    return torch.where(deviations > 1, deviations, 0).mean()


def eigenvalue_loss(filters: Tensor, X: Tensor) -> Tensor:
    """Average |log mean diag(filters C filtersᵀ)| over the trials' covariances C of trace 1."""
    diagonal = (filters @ _normalised_covariances(X) * filters).sum(dim=2)
    return diagonal.mean(dim=1).clamp(min=1e-12).log().abs().mean()


def _normalised_covariances(X: Tensor) -> Tensor:
    return X @ X.transpose(1, 2) / X.square().sum(dim=(1, 2), keepdim=True).clamp(min=1e-12)
