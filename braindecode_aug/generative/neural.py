"""The base class of transforms that train one generator network for each class."""

import copy
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from .._core.arguments import Seed, check_number, derive_seed
from .._core.bars import progress_bar
from .._core.devices import resolve_device, seeded_torch
from ..transforms.batch import Batch
from .base import LearningTransform, check_fitted

Losses = dict[str, Tensor]
_CHECK_EVERY = 20  # steps; reading a loss synchronises with the GPU


class Generator(nn.Module):
    """Maps standard normal noise of shape (n, n_noise) to trials (n, n_channels, n_times)."""

    n_noise: int


class NeuralTransform(LearningTransform):
    """Replaces a trial with a generated one of its class."""

    makes_new_trials = True

    def __init__(
        self,
        probability: float,
        n_steps: int | None,
        batch_size: int | None,
        lr: float | None,
        device: str,
        verbose: bool,
        random_state: Seed,
    ) -> None:
        super().__init__(probability, random_state)
        for name, value in (("n_steps", n_steps), ("batch_size", batch_size)):
            if value is not None:
                check_number(name, value, 1, whole=True)
        if lr is not None:
            check_number("lr", lr, 0)
        self.n_steps = n_steps
        self.batch_size = batch_size
        self.lr = lr
        self.device = device
        self.verbose = verbose

    def new_generator(self) -> Generator:
        """Make the untrained network of one class."""
        raise NotImplementedError

    def stored_generator(self, state: dict[str, np.ndarray]) -> Generator:
        """Make the network that a saved state's weights fit."""
        return self.new_generator()

    def generator_inputs(self, batch: Batch, generator: Generator) -> Tensor:
        """Draw the inputs for generators like this one, of shape (n_trials, n_noise)."""
        shape = (len(batch.X), generator.n_noise)
        return batch.send(self.rng.standard_normal(shape, dtype=np.float32))

    def count_steps(self) -> int:
        """Return the number of updates of each network."""
        return self.n_steps or 0

    def train_generator(
        self, generator: Generator, X: Tensor, codes: np.ndarray, code: int
    ) -> Iterator[Losses]:
        """Train the generator of one class, given all classes' trials, and yield after each step."""
        raise NotImplementedError

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        device = resolve_device(self.device)
        trials = torch.from_numpy(X.astype(np.float32)).to(device)
        generators, curves = [], []
        total = len(self.class_counts_) * self.count_steps()
        with progress_bar(type(self).__name__, total, "step", self.verbose) as bar:
            for code in range(len(self.class_counts_)):
                with seeded_torch(derive_seed(self.seed, code), device), torch.enable_grad():
                    generator = self.new_generator().to(device)
                    history = []
                    for losses in self.train_generator(generator, trials, y, code):
                        history.append(torch.stack([loss.detach() for loss in losses.values()]))
                        if len(history) % _CHECK_EVERY == 1 and not history[-1].isfinite().all():
                            break
                        bar.update()
                    curves.append(torch.stack(history).cpu().numpy())
                    generators.append(generator.cpu().eval().requires_grad_(False))
                    self._check_convergence(generator, curves[-1], code)
        # A tuple keeps them from being submodules, which a loader's train() would switch to
        # training.
        self._generators = self._on_device = tuple(generators)
        self._curves, self._loss_names = np.array(curves), np.array(list(losses))

    @property
    def losses_(self) -> pd.DataFrame:
        check_fitted(self)
        index = pd.MultiIndex.from_product(
            [self.classes_, range(self._curves.shape[1])], names=["label", "step"]
        )
        return pd.DataFrame(np.concatenate(self._curves), index, self._loss_names.tolist())

    def _check_convergence(self, generator: Generator, curve: np.ndarray, code: int) -> None:
        spread = float(generator(torch.randn(8, generator.n_noise)).std())
        if not (is_finite := np.isfinite(curve).all(axis=1)).all():
            sign = f"its loss was not finite at step {is_finite.argmin() + 1}"
        elif not spread < 100:
            sign = f"its trials are {spread:.3g} times as large as the real ones"
        else:
            return
        raise RuntimeError(
            f"{type(self).__name__} diverged on class {code + 1} of {len(self.class_counts_)}: {sign}. "
            "Lower lr, and look for trials with large artefacts."
        )

    def rewrite(self, batch: Batch) -> Batch:
        first = self._on_device[0]
        if next(chain(first.parameters(), first.buffers())).device != batch.X.device:
            self._on_device = tuple(
                copy.deepcopy(own).to(batch.X.device) for own in self._generators
            )
        noise = self.generator_inputs(batch, first)
        X = torch.empty_like(batch.X)
        for code, generator in enumerate(self._on_device):
            rows = batch.y == code
            if not X.is_cpu:  # Counting a class's rows would synchronise with the GPU.
                X = torch.where(rows[:, None, None], generator(noise), X)
            elif rows.any():
                X[rows] = generator(noise[rows])
        return batch.replace(X=X)

    def __getstate__(self) -> dict[str, Any]:
        # The copies on a GPU are made again when they are needed.
        state = super().__getstate__()
        return {**state, "_on_device": self._generators} if "_generators" in state else state

    def get_state(self) -> dict[str, np.ndarray]:
        weights = nn.ModuleList(self._generators).state_dict()
        state = {f"generator.{name}": value.numpy() for name, value in weights.items()}
        return {**state, "curves": self._curves, "loss_names": self._loss_names}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        with seeded_torch(0):
            generators = tuple(
                self.stored_generator(state).eval().requires_grad_(False)
                for _ in self.class_counts_
            )
        networks = nn.ModuleList(generators)
        networks.load_state_dict(
            {name: torch.tensor(state[f"generator.{name}"]) for name in networks.state_dict()}
        )
        self._generators = self._on_device = generators
        self._curves, self._loss_names = state["curves"], state["loss_names"]


def batches(X: Tensor, size: int) -> Iterator[Tensor]:
    """Yield full batches without end, going through the trials in a new order each time."""
    size = min(size, len(X))
    while True:
        for rows in torch.randperm(len(X), device=X.device)[: len(X) // size * size].split(size):
            yield X[rows]
