"""CS-GAN: a Wasserstein GAN constrained to each class's spatial pattern."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..._core.arguments import Seed, check_choice, check_number, derive_seed
from ...transforms.base import stated_seed
from ..adversarial import AdversarialTraining, Schedule
from ..neural import Generator, Losses, NeuralTransform, TrialSource
from .compact import CompactCritic, CompactGenerator
from .losses import Weights, adversary
from .paper import DRAWING_STEPS, DrawnTrials, PaperTraining, StoredTrials
from .paper_networks import PaperCritic, PaperGenerator, check_paper_shape


@dataclass(frozen=True)
class _Architecture:
    """The generator and the default settings of an architecture."""

    generator: Callable[[int, int], Generator]
    schedule: Schedule
    covariance_weight: float
    eigenvalue_weight: float


_ARCHITECTURES = {
    "compact": _Architecture(
        CompactGenerator, Schedule(150, 25, 3e-3, (0.5, 0.9), critic_steps=2, anneal=True), 3, 10
    ),
    # In the authors' code, the covariance and eigenvalue losses carry no gradient.
    "paper": _Architecture(PaperGenerator, Schedule(1650, 5, 1e-4, (0.1, 0.999)), 0, 0),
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
        the trials generated during its last 150 updates, and cycles through them.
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
        check_choice("architecture", architecture, _ARCHITECTURES)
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

    @property
    def can_resume(self) -> bool:
        return self._is_paper

    def check_design(self, classes: np.ndarray, n_channels: int, n_times: int) -> None:
        if self._is_paper:
            check_paper_shape(n_channels, n_times)

    def count_steps(self) -> int:
        is_doubled = self._is_paper and min(getattr(self, "class_counts_", [0])) > 25
        return self.n_steps or self._defaults.schedule.n_steps * (2 if is_doubled else 1)

    def stored_bytes(self, class_counts: np.ndarray, n_channels: int, n_times: int) -> int:
        if not self._is_paper:
            return super().stored_bytes(class_counts, n_channels, n_times)
        n_trials = len(class_counts) * self.n_drawn * min(DRAWING_STEPS, self.count_steps())
        return 2 * n_trials * n_channels * n_times  # The trials are stored as float16.

    def new_generator(self) -> Generator:
        return self._defaults.generator(*self.trial_shape_)

    def stored_generator(self, state: dict[str, np.ndarray]) -> Generator:
        if self._is_paper:  # Only 0.1.0 and 0.2.0 saved the generators of this architecture.
            return PaperGenerator(*self.trial_shape_, batch_statistics=True)
        return self.new_generator()

    def train_generator(
        self, generator: Generator, X: Tensor, codes: np.ndarray, code: int
    ) -> Iterator[Losses]:
        if self._is_paper:
            return self._train_as_paper(lambda: generator, X, codes, code)[1]
        generator.to(X.device).start_from(X)
        opponent = adversary(CompactCritic, self._weights, X, codes, code)
        return AdversarialTraining(generator, opponent, self._schedule).run(X[codes == code])

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        if self.checkpoint is not None and not self.can_resume:
            warnings.warn(
                f"checkpoint has no effect with architecture={self.architecture!r}, which trains in seconds.",
                stacklevel=3,
            )
        super().learn(X, y, subjects)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(next(iter(state.get("_generators", ())), None), DrawnTrials):  # from 0.3.0
            trials = np.array([drawn.trials.numpy() for drawn in state.pop("_generators")])
            state["_source"] = StoredTrials(trials, state.pop("_next_trials"))
        super().__setstate__(state)

    @property
    def _is_paper(self) -> bool:
        return self.architecture == "paper"

    @property
    def _defaults(self) -> _Architecture:
        return _ARCHITECTURES[self.architecture]

    @property
    def _weights(self) -> Weights:
        covariance, eigenvalue = self.covariance_weight, self.eigenvalue_weight
        return Weights(
            self.spatial_weight,
            self._defaults.covariance_weight if covariance is None else covariance,
            self._defaults.eigenvalue_weight if eigenvalue is None else eigenvalue,
        )

    @property
    def _schedule(self) -> Schedule:
        default = self._defaults.schedule
        batch_size = self.batch_size or default.batch_size
        lr = default.lr if self.lr is None else self.lr
        return replace(default, n_steps=self.count_steps(), batch_size=batch_size, lr=lr)

    def _train_class(self, X: Tensor, codes: np.ndarray, code: int) -> tuple[Any, Iterator[Losses]]:
        if not self._is_paper:
            return super()._train_class(X, codes, code)
        training, steps = self._train_as_paper(self.new_generator, X, codes, code)
        return training.drawn, steps

    def _train_as_paper(
        self, new_generator: Callable[[], Generator], X: Tensor, codes: np.ndarray, code: int
    ) -> tuple[PaperTraining, Iterator[Losses]]:
        """Return the paper's training of one class, and the steps that run it.

        The generator is built after the critic. Seeded results depend on that order.
        """
        # The authors' spatial branch has two rows for the two classes of three channels.
        n_filters = 1 if X.shape[1] == 3 else None
        opponent = adversary(PaperCritic, self._weights, X, codes, code, n_filters)
        generator = new_generator().to(X.device)
        training = PaperTraining(generator, opponent, self._schedule, self.n_drawn, X)
        seed, checkpoint = derive_seed(self.seed, code), self._checkpoint_file(X, codes, code)
        return training, training.run_resumably(X[codes == code], seed, checkpoint)

    def _source_of(self, results: list[Any]) -> TrialSource:
        if not self._is_paper:
            return super()._source_of(results)
        return StoredTrials(np.array([trials.cpu().numpy() for trials in results]))

    def _restored_source(self, state: dict[str, np.ndarray]) -> TrialSource:
        if "generator.0.trials" in state:
            return StoredTrials.from_state(state, len(self.class_counts_))
        return super()._restored_source(state)

    def _checkpoint_file(self, X: Tensor, codes: np.ndarray, code: int) -> Path | None:
        """Name a class's checkpoint by a hash of the trials and settings, so that only this fit resumes."""
        if self.checkpoint is None:
            return None
        weights, labels = map(float, self._weights), codes.tolist()
        settings = repr((self._schedule, *weights, self.n_drawn, stated_seed(self), labels))
        name = hashlib.sha256(settings.encode() + X.cpu().numpy().tobytes()).hexdigest()
        return Path(self.checkpoint).expanduser() / f"csgan-{name[:16]}-class-{code + 1}.pt"
