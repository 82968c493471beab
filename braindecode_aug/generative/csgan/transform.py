"""CS-GAN: a Wasserstein GAN constrained to each class's spatial pattern."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..._core.arguments import Seed, check_choice, check_number, derive_seed
from ...spatial.csp import ClassFilter, one_versus_rest
from ...transforms.batch import Batch
from ..adversarial import Branch, Constraints, Schedule, train_adversarially
from ..neural import Generator, Losses, NeuralTransform
from .compact import CompactCritic, CompactGenerator
from .paper import DRAWING_STEPS, DrawnTrials, PaperTraining
from .paper_networks import PaperCritic, PaperGenerator, check_paper_shape

_SCHEDULES = {
    "compact": Schedule(150, 25, 3e-3, (0.5, 0.9), critic_steps=2, anneal=True),
    "paper": Schedule(1650, 5, 1e-4, (0.1, 0.999)),
}


class CSGANAugmentation(NeuralTransform):
    r"""Replace trials with ones from a common-spatial GAN, one for each class.

    It adds three things to a Wasserstein GAN, each switched off by a weight of 0: a branch of
    the critic that sees trials through one-versus-rest spatial filters, a loss that keeps their
    covariances as near the class's as real ones are, and a loss that separates the class along
    its own filters. A saved file holds no training trial.

    With the critic's branches :math:`D` and :math:`D_s` and the filters :math:`W`, the generator
    minimises [1]_:

    .. math::

        -D(\tilde X) - \lambda_s D_s(W \tilde X)
        + \lambda_c \, d \, [d > 1] + \lambda_e \, |\log \bar e|

    Here :math:`d` is the z-score of the distance between a generated trial's covariance and its
    class's, and :math:`\bar e` is the trial's mean variance along the class's filters.

    Parameters
    ----------
    probability : float
        Chance that a trial of a batch is replaced.
    architecture : "compact" | "paper"
        "compact" is ours, for trials of any shape: noise, shaped in frequency, space and time.
        "paper" follows the authors, takes 22 × 1000 or 3 × 1000 only, and is far slower. It keeps
        the trials generated during its last 150 updates, and hands them out in turn.
    spatial_weight : float
        Weight of the critic's spatial branch.
    covariance_weight, eigenvalue_weight : float | None
        Weights of the two losses. None is the paper's 3 and 10 for "compact". For "paper" it is
        0, since in the authors' code these losses carry no gradient.
    n_steps : int | None
        Updates of each generator. None is 150; for "paper" it is 1,650, or 3,300 if every class
        has more than 25 trials.
    batch_size : int | None
        None is 25, or for "paper" 5.
    lr : float | None
        Learning rate of Adam. None is 0.003, or for "paper" 0.0001.
    n_drawn : int
        For "paper": the trials kept from each of the last 150 updates. The default keeps 750 per
        class, and a trial repeats only after all of them have been used.
    checkpoint : str | Path | None
        For "paper": a folder in which progress is saved every two minutes. A fit to the same
        trials with the same settings resumes from it. Delete it once the transform is saved.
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

    See Also
    --------
    DCGANAugmentation : The paper's adversarial baseline.
    VAEAugmentation : The paper's autoencoder baseline.
    SpectralSurrogate : Generates trials without training a network.
    fidelity_table : Compares generated trials with real ones.

    References
    ----------
    .. [1] Y. Song, L. Yang, X. Jia and L. Xie, "Common Spatial Generative Adversarial Networks
           based EEG Data Augmentation for Cross-Subject Brain-Computer Interface", arXiv preprint,
           2021. https://arxiv.org/abs/2102.04456

    Examples
    --------
    >>> gan = CSGANAugmentation(n_steps=2, verbose=False)  # far too few steps for use
    >>> gan.fit(simulate_epochs(n_trials=10)).sample(["left_hand"]).shape
    (1, 9, 500)
    """

    min_classes = 2
    # Defaults for pickles of earlier releases.
    n_drawn = 5
    checkpoint: str | None = None
    _next_trials: Tensor | None = None  # for each class, the position of the next drawn trial

    def __init__(
        self,
        probability: float = 0.5,
        architecture: str = "compact",
        *,
        spatial_weight: float = 0.1,
        covariance_weight: float | None = None,
        eigenvalue_weight: float | None = None,
        n_steps: int | None = None,
        batch_size: int | None = None,
        lr: float | None = None,
        n_drawn: int = 5,
        checkpoint: str | Path | None = None,
        device: str = "cpu",
        verbose: bool = True,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, n_steps, batch_size, lr, device, verbose, random_state)
        check_choice("architecture", architecture, _SCHEDULES)
        check_number("spatial_weight", spatial_weight, 0)
        if covariance_weight is not None:
            check_number("covariance_weight", covariance_weight, 0)
        if eigenvalue_weight is not None:
            check_number("eigenvalue_weight", eigenvalue_weight, 0)
        check_number("n_drawn", n_drawn, 1, whole=True)
        self.architecture = architecture
        self.n_drawn = n_drawn
        self.checkpoint = None if checkpoint is None else os.fspath(checkpoint)
        self.spatial_weight = spatial_weight
        self.covariance_weight = covariance_weight
        self.eigenvalue_weight = eigenvalue_weight

    def check_design(self, classes: np.ndarray, n_channels: int, n_times: int) -> None:
        if self._is_paper:
            check_paper_shape(n_channels, n_times)

    def count_steps(self) -> int:
        default = _SCHEDULES[self.architecture].n_steps
        has_many_trials = hasattr(self, "class_counts_") and self.class_counts_.min() > 25
        return self.n_steps or default * (2 if self._is_paper and has_many_trials else 1)

    def new_generator(self) -> Generator:
        if not self._is_paper:
            return CompactGenerator(*self.trial_shape_)
        check_paper_shape(*self.trial_shape_)
        n_trials = self.n_drawn * min(DRAWING_STEPS, self.count_steps())
        return DrawnTrials(n_trials, *self.trial_shape_)

    def stored_generator(self, state: dict[str, np.ndarray]) -> Generator:
        if self._is_paper and "generator.0.trials" not in state:
            return PaperGenerator(*self.trial_shape_, batch_statistics=True)
        return self.new_generator()

    def train_generator(
        self, generator: Generator, X: Tensor, codes: np.ndarray, code: int
    ) -> Iterator[Losses]:
        own = X[codes == code]
        if isinstance(generator, DrawnTrials):
            training = self._paper_training(generator, X, codes, code)
            checkpoint = self._checkpoint_file(X, codes, code)
            return training.run(own, derive_seed(self.seed, code), checkpoint)
        if isinstance(generator, CompactGenerator):
            generator.start_from(X)
        return train_adversarially(
            generator, *self._critic_and_losses(X, codes, code), own, self._schedule()
        )

    def generator_inputs(self, batch: Batch, generator: Generator) -> Tensor:
        if not isinstance(generator, DrawnTrials):
            return super().generator_inputs(batch, generator)
        # A class's trials are handed out in turn, so that none comes twice before all have come.
        n_classes = len(self.class_counts_)
        if self._next_trials is None:
            starts = self.rng.integers(0, len(generator.trials), n_classes)
            self._next_trials = torch.from_numpy(starts)
        start = self._next_trials.to(batch.X.device)
        is_of_class = batch.y[:, None] == torch.arange(n_classes, device=batch.X.device)
        self._next_trials = start + is_of_class.sum(dim=0)
        return (start + is_of_class.cumsum(dim=0) - 1).gather(1, batch.y[:, None])

    def get_state(self) -> dict[str, np.ndarray]:
        state = super().get_state()
        if self._next_trials is not None:
            state["next_trials"] = self._next_trials.cpu().numpy()
        return state

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        super().set_state(state)
        self._next_trials = torch.tensor(state["next_trials"]) if "next_trials" in state else None

    def __getstate__(self) -> dict[str, Any]:
        positions = None if self._next_trials is None else self._next_trials.cpu()
        return {**super().__getstate__(), "_next_trials": positions}

    def _reseed(self, seed: int, worker_seed: int | None = None) -> None:
        super()._reseed(seed, worker_seed)
        self._next_trials = None

    @property
    def _is_paper(self) -> bool:
        return self.architecture == "paper"

    def _loss_weights(self) -> tuple[float, float]:
        """Return the weights of the covariance loss and of the eigenvalue loss."""
        covariance, eigenvalue = (0.0, 0.0) if self._is_paper else (3.0, 10.0)
        return (
            covariance if self.covariance_weight is None else self.covariance_weight,
            eigenvalue if self.eigenvalue_weight is None else self.eigenvalue_weight,
        )

    def _schedule(self) -> Schedule:
        default = _SCHEDULES[self.architecture]
        return replace(
            default,
            n_steps=self.count_steps(),
            batch_size=self.batch_size or default.batch_size,
            lr=default.lr if self.lr is None else self.lr,
        )

    def _paper_training(
        self, drawn: DrawnTrials, X: Tensor, codes: np.ndarray, code: int
    ) -> PaperTraining:
        return PaperTraining(drawn, *self._critic_and_losses(X, codes, code), self._schedule())

    def _critic_and_losses(
        self, X: Tensor, codes: np.ndarray, code: int
    ) -> tuple[nn.Module, list[Branch], Constraints]:
        """Build the critic, its branches and the extra losses for one class."""
        classes = one_versus_rest(X.cpu().numpy(), codes)
        return *self._new_critic(X, classes), self._constraints(X, classes[code])

    def _new_critic(self, X: Tensor, classes: list[ClassFilter]) -> tuple[nn.Module, list[Branch]]:
        _, n_channels, n_times = X.shape
        # The authors' spatial branch has two rows for the two classes of three channels.
        n_rows = 1 if self._is_paper and n_channels == 3 else len(classes[0].filters)
        filters = _like(X, np.concatenate([one.filters[:n_rows] for one in classes]))
        kind = PaperCritic if self._is_paper else CompactCritic
        critic = kind(n_channels, n_times, len(classes), n_rows).to(X.device)
        branches = [Branch(nn.Identity(), critic.eeg)]
        if self.spatial_weight:
            branches.append(Branch(filters.matmul, critic.spatial, self.spatial_weight))
        return critic, branches

    def _constraints(self, X: Tensor, own: ClassFilter) -> Constraints:
        usual = (_like(X, own.covariance), own.distance_mean, own.distance_std)
        of_covariance, of_eigenvalue = self._loss_weights()
        both = {
            "covariance": (of_covariance, partial(covariance_loss, *usual)),
            "eigenvalue": (of_eigenvalue, partial(eigenvalue_loss, _like(X, own.filters))),
        }
        return {name: (weight, loss) for name, (weight, loss) in both.items() if weight}

    def _checkpoint_file(self, X: Tensor, codes: np.ndarray, code: int) -> Path | None:
        """Name a class's checkpoint after the trials and the settings, so that no other is resumed."""
        if self.checkpoint is None:
            return None
        weights = (self.spatial_weight, *self._loss_weights())
        seed = None if self.random_state is None else self.seed
        settings = (self._schedule(), *map(float, weights), self.n_drawn, seed, codes.tolist())
        name = hashlib.sha256(repr(settings).encode() + X.cpu().numpy().tobytes()).hexdigest()
        return Path(self.checkpoint).expanduser() / f"csgan-{name[:16]}-class-{code + 1}.pt"


def _like(X: Tensor, values: np.ndarray) -> Tensor:
    return torch.tensor(values, dtype=torch.float32, device=X.device)


def covariance_loss(covariance: Tensor, mean: float, std: float, X: Tensor) -> Tensor:
    """Measure how unusual the trials' distances from the class covariance are.

    With C a trial's covariance of trace 1, that is d = | ‖C − covariance‖ − mean | / std. The loss
    is 0 for d ≤ 1. `std` has a floor, since it is 0 for a class of two trials.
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
