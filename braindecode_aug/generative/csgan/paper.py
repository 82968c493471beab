"""Train the paper's generator as its authors do, with checkpoints, and keep its last trials."""

import io
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ..._core.arguments import derive_seed
from ..._core.devices import seeded_torch
from ..._core.files import write_atomically
from ...transforms.batch import Batch
from ..adversarial import AdversarialTraining, Adversary, Schedule
from ..neural import Generator, Losses, batches
from ..spectra import Resident

DRAWING_STEPS = 150  # Trials are drawn during this many updates at the end.
SECONDS_BETWEEN_CHECKPOINTS = 120.0


class PaperTraining(AdversarialTraining):
    """The training of one class's generator.

    Each update is seeded separately, so that a resumed run equals an uninterrupted one.
    """

    min_generated = 1  # The generator normalises each trial separately.

    def __init__(
        self,
        generator: Generator,
        adversary: Adversary,
        schedule: Schedule,
        n_drawn: int,
        X: Tensor,
    ) -> None:
        n_late, device = min(DRAWING_STEPS, schedule.n_steps), X.device
        super().__init__(generator, adversary, schedule, fused=device.type in ("cpu", "cuda"))
        # `n_drawn` trials of each late update, in half precision, which halves their size.
        self.drawn = torch.zeros(n_late * n_drawn, *X.shape[1:], device=device).half()
        # The rows of `drawn` that each late update fills, (n_late, n_drawn). They are shuffled, so
        # that consecutive rows hold trials from different updates.
        self.slots = torch.randperm(len(self.drawn)).to(device).view(n_late, -1)
        self.history: list[Losses] = []

    def run_resumably(self, X: Tensor, seed: int, checkpoint: Path | None) -> Iterator[Losses]:
        """Train on the class's trials, and yield the losses of every update, resumed ones too."""
        if checkpoint is not None and checkpoint.exists():
            self._load(checkpoint, X.device)
        yield from list(self.history)
        saved_at = time.monotonic()
        for step in range(len(self.history), self.schedule.n_steps):
            with seeded_torch(derive_seed(seed, step), X.device):
                self.history.append(self.update(batches(X, self.schedule.batch_size)))
                if (n_remaining := self.schedule.n_steps - step) <= len(self.slots):
                    self._draw(self.slots[-n_remaining])
            is_due = n_remaining == 1 or time.monotonic() - saved_at > SECONDS_BETWEEN_CHECKPOINTS
            if checkpoint is not None and is_due:
                self._save(checkpoint)
                saved_at = time.monotonic()
            yield self.history[-1]

    @torch.no_grad()
    def _draw(self, slots: Tensor) -> None:
        self.drawn[slots] = self.generate(len(slots), slots.device).half()

    def _parts(self) -> dict[str, Any]:
        """Return the networks and optimisers to checkpoint. A finished run needs none of them."""
        if len(self.history) == self.schedule.n_steps:
            return {}
        optimizers = {"of_generator": self.generator_optimizer, "of_critic": self.critic_optimizer}
        return {"generator": self.generator, "critic": self.critic, **optimizers}

    def _save(self, path: Path) -> None:
        names = self.history[0]
        curves = {name: torch.stack([losses[name] for losses in self.history]) for name in names}
        state = {name: part.state_dict() for name, part in self._parts().items()}
        state["drawn"] = {"trials": self.drawn}
        torch.save({**state, "curves": curves, "places": self.slots}, content := io.BytesIO())
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in path.parent.glob(f".{path.name}.*.partial"):
            leftover.unlink(missing_ok=True)
        write_atomically(path, content.getvalue())

    def _load(self, path: Path, device: torch.device) -> None:
        try:
            # PyTorch writes checksums, but does not verify them.
            with zipfile.ZipFile(path) as archive:
                if member := archive.testzip():
                    raise zipfile.BadZipFile(member)
            state = torch.load(path, "cpu", weights_only=True)
            curves = {name: curve.to(device) for name, curve in state["curves"].items()}
        except Exception as error:  # A damaged file fails in many ways.
            raise ValueError(
                f"The checkpoint {path} is damaged. Delete it to train this class afresh."
            ) from error
        steps = zip(*curves.values(), strict=True)
        self.history = [dict(zip(curves, losses, strict=True)) for losses in steps]
        self.slots = state["places"].to(device)
        self.drawn.copy_(state["drawn"]["trials"])
        for name, part in self._parts().items():
            part.load_state_dict(state[name])


class StoredTrials:
    """Cycles through each class's stored trials, so that none repeats until all have been used."""

    def __init__(self, trials: np.ndarray, positions: Tensor | None = None) -> None:
        self._trials = Resident(trials)  # (n_classes, n_trials, n_channels, n_times), as float16
        self._positions = positions  # of the next trial of each class

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray], n_classes: int) -> Self:
        """Undo :meth:`state`."""
        trials = np.array([state[f"generator.{code}.trials"] for code in range(n_classes)])
        return cls(trials, torch.tensor(state["next_trials"]) if "next_trials" in state else None)

    def state(self) -> dict[str, np.ndarray]:
        by_class = self._trials.values
        state = {f"generator.{code}.trials": trials for code, trials in enumerate(by_class)}
        if self._positions is not None:
            state["next_trials"] = self._positions.cpu().numpy()
        return state

    def draw(self, batch: Batch, transform: Any) -> Tensor:
        trials = self._trials.on(batch.X.device)
        n_classes, n_trials = trials.shape[:2]
        if self._positions is None:
            self._positions = torch.from_numpy(transform.rng.integers(0, n_trials, n_classes))
        start = self._positions.to(batch.X.device)
        is_of_class = batch.y[:, None] == torch.arange(n_classes, device=batch.X.device)
        self._positions = start + is_of_class.sum(dim=0)
        rows = (start + is_of_class.cumsum(dim=0) - 1).gather(1, batch.y[:, None])[:, 0]
        return trials[batch.y, rows % n_trials].float()

    def restart(self) -> None:
        self._positions = None

    def amplitude(self) -> float:
        return float(self._trials.values[:, :8].astype(np.float32).std())

    def __getstate__(self) -> dict[str, Any]:
        positions = None if self._positions is None else self._positions.cpu()
        return {**vars(self), "_positions": positions}


class DrawnTrials(nn.Module):
    """One class's trials in a pickle of 0.3.0."""

    trials: Tensor
