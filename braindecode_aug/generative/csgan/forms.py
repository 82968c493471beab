"""The two forms of CS-GAN. All that differs between them is here, behind one interface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from torch import Tensor

from ..adversarial import AdversarialTraining, Schedule
from ..neural import Generator, Losses, Networks, TrialSource
from .compact import CompactCritic, CompactGenerator
from .losses import Weights, adversary
from .paper import DRAWING_STEPS, PaperTraining, StoredTrials
from .paper_networks import PaperCritic, PaperGenerator, check_paper_shape


@dataclass(frozen=True)
class Task:
    """The training of one class's generator."""

    X: Tensor  # the trials of all classes
    codes: np.ndarray
    code: int
    weights: Weights
    schedule: Schedule
    n_drawn: int
    seed: int
    checkpoint: Path | None = None

    @property
    def own_trials(self) -> Tensor:
        return self.X[self.codes == self.code]


class Form(Protocol):
    """What CS-GAN's transform needs from a form."""

    schedule: Schedule
    loss_weights: tuple[float, float]  # of the covariance loss and of the eigenvalue loss
    can_resume: bool

    def check_shape(self, n_channels: int, n_times: int) -> None:
        """Refuse trials that its networks cannot produce."""

    def count_steps(self, n_trials: int) -> int:
        """Return the default number of updates, given the size of the smallest class."""

    def new_generator(self, n_channels: int, n_times: int) -> Generator:
        """Make an untrained generator."""

    def former_generator(self, n_channels: int, n_times: int) -> Generator | None:
        """Make the generator that earlier releases saved, if that was another."""

    def train(
        self, task: Task, new_generator: Callable[[], Generator]
    ) -> tuple[Any, Iterator[Losses]]:
        """Return what is kept of one class, and the steps that train it."""

    def source(self, kept: list[Any]) -> TrialSource:
        """Join what is kept of each class."""

    def stored_bytes(self, n_channels: int, n_times: int, n_steps: int, n_drawn: int) -> int:
        """Return the size of what is kept of one class."""


class CompactForm:
    """Our small networks, for trials of any shape. The generators are kept."""

    schedule = Schedule(150, 25, 3e-3, (0.5, 0.9), critic_steps=2, anneal=True)
    loss_weights = (3.0, 10.0)
    can_resume = False

    def check_shape(self, n_channels: int, n_times: int) -> None:
        """Accept any."""

    def count_steps(self, n_trials: int) -> int:
        return self.schedule.n_steps

    def new_generator(self, n_channels: int, n_times: int) -> Generator:
        return CompactGenerator(n_channels, n_times)

    def former_generator(self, n_channels: int, n_times: int) -> Generator | None:
        return None

    def train(
        self, task: Task, new_generator: Callable[[], Generator]
    ) -> tuple[Any, Iterator[Losses]]:
        generator = new_generator().to(task.X.device)
        generator.start_from(task.X)
        opponent = adversary(CompactCritic, task.weights, task.X, task.codes, task.code)
        return generator, AdversarialTraining(generator, opponent, task.schedule).run(
            task.own_trials
        )

    def source(self, kept: list[Any]) -> TrialSource:
        return Networks(kept)

    def stored_bytes(self, n_channels: int, n_times: int, n_steps: int, n_drawn: int) -> int:
        return Networks.size_of(lambda: self.new_generator(n_channels, n_times))


class PaperForm:
    """The authors' networks and training. The trials of the last updates are kept."""

    schedule = Schedule(1650, 5, 1e-4, (0.1, 0.999))
    loss_weights = (0.0, 0.0)  # In the authors' code these losses carry no gradient.
    can_resume = True

    def check_shape(self, n_channels: int, n_times: int) -> None:
        check_paper_shape(n_channels, n_times)

    def count_steps(self, n_trials: int) -> int:
        return self.schedule.n_steps * (2 if n_trials > 25 else 1)

    def new_generator(self, n_channels: int, n_times: int) -> Generator:
        return PaperGenerator(n_channels, n_times)

    def former_generator(self, n_channels: int, n_times: int) -> Generator | None:
        return PaperGenerator(n_channels, n_times, batch_statistics=True)

    def train(
        self, task: Task, new_generator: Callable[[], Generator]
    ) -> tuple[Any, Iterator[Losses]]:
        training = self.training(task, new_generator)
        return training.drawn, training.run_resumably(task.own_trials, task.seed, task.checkpoint)

    def training(self, task: Task, new_generator: Callable[[], Generator]) -> PaperTraining:
        """Build the networks and the optimisers of one class."""
        self.check_shape(*task.X.shape[1:])
        # The authors' spatial branch has two rows for the two classes of three channels.
        n_filters = 1 if task.X.shape[1] == 3 else None
        opponent = adversary(PaperCritic, task.weights, task.X, task.codes, task.code, n_filters)
        generator = new_generator().to(task.X.device)
        return PaperTraining(generator, opponent, task.schedule, task.n_drawn, task.X)

    def source(self, kept: list[Any]) -> TrialSource:
        return StoredTrials(np.array([trials.cpu().numpy() for trials in kept]))

    def stored_bytes(self, n_channels: int, n_times: int, n_steps: int, n_drawn: int) -> int:
        return 2 * n_drawn * min(DRAWING_STEPS, n_steps) * n_channels * n_times


FORMS: dict[str, Form] = {"compact": CompactForm(), "paper": PaperForm()}
