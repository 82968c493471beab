"""Train the paper's generator as its authors do, in a way that can be stopped and resumed."""

import io
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..._core.arguments import derive_seed
from ..._core.devices import seeded_torch
from ..._core.files import write_atomically
from ..adversarial import Branch, Constraints, Schedule, update_in_turn
from ..neural import Generator, Losses, batches
from .paper_networks import PaperGenerator

DRAWING_STEPS = 150  # Trials are drawn during this many updates at the end.
SECONDS_BETWEEN_CHECKPOINTS = 120.0


class DrawnTrials(Generator):
    """The trials that a generator made late in its training. They stand in for the generator.

    Its input is a trial's position in place of noise. Half precision halves the size.
    """

    n_noise = 1
    trials: Tensor

    def __init__(self, n_trials: int, n_channels: int, n_times: int) -> None:
        super().__init__()
        self.register_buffer("trials", torch.zeros(n_trials, n_channels, n_times).half())

    def forward(self, positions: Tensor) -> Tensor:
        return self.trials[positions[:, 0].long() % len(self.trials)].float()


class PaperTraining:
    """The training of one class's generator.

    Each update has a seed of its own, so that a resumed run equals an unbroken one.
    """

    def __init__(
        self,
        drawn: DrawnTrials,
        critic: nn.Module,
        branches: Sequence[Branch],
        constraints: Constraints,
        schedule: Schedule,
    ) -> None:
        self.drawn, self.critic = drawn, critic
        self.branches, self.constraints, self.schedule = branches, constraints, schedule
        device = drawn.trials.device
        self.generator = PaperGenerator(*drawn.trials.shape[1:]).to(device)
        self.of_generator, self.of_critic = (
            torch.optim.Adam(
                network.parameters(),
                schedule.lr,
                schedule.betas,
                fused=device.type in ("cpu", "cuda"),
            )
            for network in (self.generator, critic)
        )
        # Where in `drawn` the trials of each late update go. Shuffled, so that any stretch of
        # positions holds trials of all those updates.
        places = torch.randperm(len(drawn.trials)).to(device)
        self.places = places.view(min(DRAWING_STEPS, schedule.n_steps), -1)
        self.history: list[Losses] = []

    def run(self, X: Tensor, seed: int, checkpoint: Path | None) -> Iterator[Losses]:
        """Train on the class's trials, and yield the losses of every update, resumed ones too."""
        if checkpoint is not None and checkpoint.exists():
            self._load(checkpoint, X.device)
        yield from list(self.history)
        saved_at = time.monotonic()
        for step in range(len(self.history), self.schedule.n_steps):
            with seeded_torch(derive_seed(seed, step), X.device):
                self.history.append(self.update(X))
                if (left := self.schedule.n_steps - step) <= len(self.places):
                    self._draw(self.places[-left])
            is_due = left == 1 or time.monotonic() - saved_at > SECONDS_BETWEEN_CHECKPOINTS
            if checkpoint is not None and is_due:
                self._save(checkpoint)
                saved_at = time.monotonic()
            yield self.history[-1]

    def update(self, X: Tensor) -> Losses:
        """Update the critic several times, and the generator once."""
        losses = update_in_turn(
            self.generate,
            self.critic,
            self.branches,
            self.constraints,
            batches(X, self.schedule.batch_size),
            (self.of_generator, self.of_critic),
            self.schedule,
        )
        return {name: loss.detach() for name, loss in losses.items()}

    def generate(self, n_trials: int) -> Tensor:
        """Make trials with the generator as it is now."""
        noise = torch.randn(n_trials, self.generator.n_noise, device=self.drawn.trials.device)
        return self.generator(noise)

    @torch.no_grad()
    def _draw(self, places: Tensor) -> None:
        self.drawn.trials[places] = self.generate(len(places)).half()

    def _parts(self) -> dict[str, Any]:
        """Name what a checkpoint holds. A finished one needs the trials alone."""
        names = ["drawn"]
        if len(self.history) < self.schedule.n_steps:
            names += ["generator", "critic", "of_generator", "of_critic"]
        return {name: getattr(self, name) for name in names}

    def _save(self, path: Path) -> None:
        names = self.history[0]
        curves = {name: torch.stack([losses[name] for losses in self.history]) for name in names}
        state = {name: part.state_dict() for name, part in self._parts().items()}
        torch.save({**state, "curves": curves, "places": self.places}, content := io.BytesIO())
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in path.parent.glob(f".{path.name}.*.partial"):
            leftover.unlink(missing_ok=True)
        write_atomically(path, content.getvalue())

    def _load(self, path: Path, device: torch.device) -> None:
        try:
            state = torch.load(path, "cpu", weights_only=True)
            curves = {name: curve.to(device) for name, curve in state["curves"].items()}
        except Exception as error:  # A damaged file fails in many ways.
            raise ValueError(
                f"The checkpoint {path} is damaged. Delete it to train this class afresh."
            ) from error
        self.history = [
            dict(zip(curves, losses, strict=True)) for losses in zip(*curves.values(), strict=True)
        ]
        self.places = state["places"].to(device)
        for name, part in self._parts().items():
            part.load_state_dict(state[name])
