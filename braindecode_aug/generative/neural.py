"""The base class of transforms that train one generator network for each class."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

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

    def start_from(self, X: Tensor) -> None:
        """Initialise from the trials of all classes. By default the weights stay as they are."""


class TrialSource(Protocol):
    """The source of a fitted transform's trials: trained generators, or stored trials."""

    def draw(self, batch: Batch, transform: Any) -> Tensor:
        """Return a trial of each row's class, using the transform's random state."""

    def state(self) -> dict[str, np.ndarray]:
        """Return the arrays to save."""

    def restart(self) -> None:
        """Reset the sampling state."""

    def amplitude(self) -> float:
        """Return the standard deviation of a few trials."""


class Networks:
    """A trained generator for each class.

    This is not an `nn.Module`, so that no loader can switch the generators to training mode.
    """

    def __init__(self, generators: Sequence[Generator]) -> None:
        self.generators = [network.cpu().eval().requires_grad_(False) for network in generators]
        self._on_device = self.generators

    def draw(self, batch: Batch, transform: Any) -> Tensor:
        device = batch.X.device
        if next(self._on_device[0].parameters()).device != device:
            self._on_device = [copy.deepcopy(network).to(device) for network in self.generators]
        noise = transform.generator_inputs(batch, self._on_device[0])
        X = torch.empty_like(batch.X)
        for code, generator in enumerate(self._on_device):
            rows = batch.y == code
            if not X.is_cpu:  # Counting a class's rows would synchronise with the GPU.
                X = torch.where(rows[:, None, None], generator(noise), X)
            elif rows.any():
                X[rows] = generator(noise[rows])
        return X

    def state(self) -> dict[str, np.ndarray]:
        weights = nn.ModuleList(self.generators).state_dict()
        return {f"generator.{name}": value.numpy() for name, value in weights.items()}

    def restart(self) -> None:
        """Do nothing, since all random state belongs to the transform."""

    def amplitude(self) -> float:
        trials = [network(torch.randn(8, network.n_noise)) for network in self.generators]
        return float(torch.cat(trials).std())

    def __getstate__(self) -> dict[str, Any]:
        return dict.fromkeys(vars(self), self.generators)  # without the copies on a GPU


class NeuralTransform(LearningTransform):
    """Replaces a trial with a generated one of its class."""

    makes_new_trials = True
    _source: TrialSource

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
        """Build the network whose architecture matches the weights of a saved state."""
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
        results, curves = [], []
        total = len(self.class_counts_) * self.count_steps()
        with progress_bar(type(self).__name__, total, "step", self.verbose) as bar:
            for code in range(len(self.class_counts_)):
                with seeded_torch(derive_seed(self.seed, code), device), torch.enable_grad():
                    result, steps = self._train_class(trials, y, code)
                    history = []
                    for losses in steps:
                        history.append(torch.stack([loss.detach() for loss in losses.values()]))
                        if len(history) % _CHECK_EVERY == 1 and not history[-1].isfinite().all():
                            break
                        bar.update()
                    curves.append(torch.stack(history).cpu().numpy())
                    results.append(result)
                    self._check_convergence(self._source_of([result]).amplitude(), curves[-1], code)
        self._source = self._source_of(results)
        self._curves, self._loss_names = np.array(curves), np.array(list(losses))

    @property
    def losses_(self) -> pd.DataFrame:
        check_fitted(self)
        index = pd.MultiIndex.from_product(
            [self.classes_, range(self._curves.shape[1])], names=["label", "step"]
        )
        return pd.DataFrame(np.concatenate(self._curves), index, self._loss_names.tolist())

    def stored_bytes(self, class_counts: np.ndarray, n_channels: int, n_times: int) -> int:
        unfitted = copy.copy(self)
        unfitted.trial_shape_ = (n_channels, n_times)
        with torch.device("meta"):  # The weights are counted without being allocated.
            weights = unfitted.new_generator().state_dict()
        return len(class_counts) * sum(tensor.nbytes for tensor in weights.values())

    def _train_class(self, X: Tensor, codes: np.ndarray, code: int) -> tuple[Any, Iterator[Losses]]:
        """Return the result for one class, such as its generator, and the steps that train it."""
        generator = self.new_generator().to(X.device)
        return generator, self.train_generator(generator, X, codes, code)

    def _source_of(self, results: list[Any]) -> TrialSource:
        return Networks(results)

    def _check_convergence(self, amplitude: float, curve: np.ndarray, code: int) -> None:
        if not (is_finite := np.isfinite(curve).all(axis=1)).all():
            symptom = f"its loss was not finite at step {is_finite.argmin() + 1}"
        elif not amplitude < 100:
            symptom = f"its trials are {amplitude:.3g} times as large as the real ones"
        else:
            return
        raise RuntimeError(
            f"{type(self).__name__} diverged on class {code + 1} of {len(self.class_counts_)}: {symptom}. "
            "Lower lr, and look for trials with large artefacts."
        )

    def rewrite(self, batch: Batch) -> Batch:
        return batch.replace(X=self._source.draw(batch, self))

    def get_state(self) -> dict[str, np.ndarray]:
        return {**self._source.state(), "curves": self._curves, "loss_names": self._loss_names}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        self._source = self._restored_source(state)
        self._curves, self._loss_names = state["curves"], state["loss_names"]

    def _restored_source(self, state: dict[str, np.ndarray]) -> TrialSource:
        with seeded_torch(0):
            generators = [self.stored_generator(state) for _ in self.class_counts_]
        networks = nn.ModuleList(generators)
        networks.load_state_dict(
            {name: torch.tensor(state[f"generator.{name}"]) for name in networks.state_dict()}
        )
        return Networks(generators)

    def _reseed(self, seed: int, worker_seed: int | None = None) -> None:
        super()._reseed(seed, worker_seed)
        if hasattr(self, "_source"):
            self._source.restart()

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("_on_device", None)
        if "_generators" in state:  # until 0.3.0
            state["_source"] = Networks(state.pop("_generators"))
        super().__setstate__(state)


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    """Take one optimiser step on the loss."""
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()


def batches(X: Tensor, size: int) -> Iterator[Tensor]:
    """Yield full batches indefinitely, reshuffling the trials in each epoch."""
    size = min(size, len(X))
    while True:
        for rows in torch.randperm(len(X), device=X.device)[: len(X) // size * size].split(size):
            yield X[rows]
