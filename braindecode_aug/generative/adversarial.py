"""Wasserstein training with a gradient penalty, for CS-GAN and DCGAN."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import torch
from torch import Tensor, nn

from .neural import Generator, Losses, batches, descend

Function = Callable[[Tensor], Tensor]
Constraints = Mapping[str, tuple[float, Function]]  # additional losses, each with its weight
_PENALTY_WEIGHT = 10.0


@dataclass(frozen=True)
class Branch:
    """One branch of a critic: its input transform, its scoring network and its weight in the loss."""

    view: Function
    score: Function
    weight: float = 1.0


@dataclass(frozen=True)
class Schedule:
    """The training hyperparameters. A step is one update of the generator."""

    n_steps: int
    batch_size: int
    lr: float
    betas: tuple[float, float]
    critic_steps: int = 5
    anneal: bool = False


# The critic network, its branches, and the generator's additional losses.
Adversary = tuple[nn.Module, Sequence[Branch], Constraints]


def gradient_penalty(score: Function, real: Tensor, fake: Tensor) -> Tensor:
    """Average (‖∇score(x)‖ − 1)² over random points x between real and fake trials.

    `real` and `fake` have shape (n_trials, n_rows, n_times).
    """
    fractions = torch.rand(len(real), 1, 1, dtype=real.dtype, device=real.device)
    interpolated = fake.lerp(real, fractions).requires_grad_()
    (gradient,) = torch.autograd.grad(score(interpolated).sum(), interpolated, create_graph=True)
    return (gradient.flatten(1).norm(dim=1) - 1).square().mean()


def critic_loss(branches: Sequence[Branch], real: Tensor, fake: Tensor) -> Tensor:
    """Sum score(fake) − score(real) + 10 penalty over the weighted branches."""
    loss = real.new_zeros(())
    for branch in branches:
        real_input, fake_input = branch.view(real), branch.view(fake)
        fake_score, real_score = branch.score(torch.cat([fake_input, real_input])).chunk(2)
        penalty = gradient_penalty(branch.score, real_input, fake_input)
        loss = loss + branch.weight * ((fake_score - real_score).mean() + _PENALTY_WEIGHT * penalty)
    return loss


def generator_losses(branches: Sequence[Branch], constraints: Constraints, fake: Tensor) -> Losses:
    """Return each constraint's value, and as "generator" their weighted sum with −score(fake)."""
    terms = {name: constraint(fake) for name, (_, constraint) in constraints.items()}
    parts = [-branch.weight * branch.score(branch.view(fake)).mean() for branch in branches]
    parts += [constraints[name][0] * term for name, term in terms.items()]
    return {"generator": torch.stack(parts).sum(), **terms}


class AdversarialTraining:
    """A generator and its critic, with their optimisers. `fused` is passed to Adam."""

    min_generated = 2  # Batch normalisation needs two generated trials.

    def __init__(
        self,
        generator: Generator,
        adversary: Adversary,
        schedule: Schedule,
        fused: bool | None = None,
    ) -> None:
        self.generator, self.schedule = generator, schedule
        self.critic, self.branches, self.constraints = adversary
        self.generator_optimizer, self.critic_optimizer = (
            torch.optim.Adam(network.parameters(), schedule.lr, schedule.betas, fused=fused)
            for network in (generator, self.critic)
        )

    def run(self, X: Tensor) -> Iterator[Losses]:
        """Train on `X`, (n_trials, n_channels, n_times), and yield the losses after each step."""
        schedule = self.schedule
        real_batches = batches(X, schedule.batch_size)
        for step in range(schedule.n_steps):
            if schedule.anneal:
                lr = schedule.lr * (1 - step / schedule.n_steps)
                self.generator_optimizer.param_groups[0]["lr"] = lr
            yield self.update(real_batches)

    def update(self, real_batches: Iterator[Tensor]) -> Losses:
        """Update the critic on several batches of real trials, and then the generator once."""
        self.critic.requires_grad_(True)
        for real in islice(real_batches, self.schedule.critic_steps):
            with torch.no_grad():
                fake = self.generate(len(real), real.device)
            last_loss = critic_loss(self.branches, real, fake)
            descend(self.critic_optimizer, last_loss)

        self.critic.requires_grad_(False)
        fake = self.generate(max(self.min_generated, len(real)), real.device)
        losses = generator_losses(self.branches, self.constraints, fake)
        descend(self.generator_optimizer, losses["generator"])
        return {name: loss.detach() for name, loss in {"critic": last_loss, **losses}.items()}

    def generate(self, n_trials: int, device: torch.device) -> Tensor:
        """Generate trials, (n_trials, n_channels, n_times), with the current weights."""
        return self.generator(torch.randn(n_trials, self.generator.n_noise, device=device))
