"""Wasserstein training with a gradient penalty, for CS-GAN and DCGAN."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from .neural import Generator, Losses, batches

Function = Callable[[Tensor], Tensor]
Constraints = Mapping[str, tuple[float, Function]]  # further losses, each with its weight
_PENALTY = 10.0


@dataclass(frozen=True)
class Branch:
    """One branch of a critic: its input transform, its scoring network and its weight in the loss."""

    view: Function
    score: Function
    weight: float = 1.0


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to train. A step is one update of the generator."""

    n_steps: int
    batch_size: int
    lr: float
    betas: tuple[float, float]
    critic_steps: int = 5
    anneal: bool = False


def gradient_penalty(score: Function, real: Tensor, fake: Tensor) -> Tensor:
    """Average (‖∇score(x)‖ − 1)² over random points x between real and fake trials."""
    shares = torch.rand(len(real), 1, 1, dtype=real.dtype, device=real.device)
    between = fake.lerp(real, shares).requires_grad_()
    (slope,) = torch.autograd.grad(score(between).sum(), between, create_graph=True)
    return (slope.flatten(1).norm(dim=1) - 1).square().mean()


def critic_loss(branches: Sequence[Branch], real: Tensor, fake: Tensor) -> Tensor:
    """Sum score(fake) − score(real) + 10 penalty over the weighted branches."""
    loss = real.new_zeros(())
    for branch in branches:
        seen_real, seen_fake = branch.view(real), branch.view(fake)
        of_fake, of_real = branch.score(torch.cat([seen_fake, seen_real])).chunk(2)
        penalty = gradient_penalty(branch.score, seen_real, seen_fake)
        loss = loss + branch.weight * ((of_fake - of_real).mean() + _PENALTY * penalty)
    return loss


def generator_losses(branches: Sequence[Branch], constraints: Constraints, fake: Tensor) -> Losses:
    """Return each constraint's value, and as "generator" their weighted sum with −score(fake)."""
    terms = {name: constraint(fake) for name, (_, constraint) in constraints.items()}
    parts = [-branch.weight * branch.score(branch.view(fake)).mean() for branch in branches]
    parts += [constraints[name][0] * term for name, term in terms.items()]
    return {"generator": torch.stack(parts).sum(), **terms}


def train_adversarially(
    generator: Generator,
    critic: nn.Module,
    branches: Sequence[Branch],
    constraints: Constraints,
    X: Tensor,
    schedule: Schedule,
) -> Iterator[Losses]:
    """Train in turns, and yield the losses after each step of the generator."""
    optimizers = [
        torch.optim.Adam(net.parameters(), schedule.lr, schedule.betas)
        for net in (generator, critic)
    ]
    source = batches(X, schedule.batch_size)

    def generate(n_trials: int) -> Tensor:
        return generator(torch.randn(n_trials, generator.n_noise, device=X.device))

    for step in range(schedule.n_steps):
        if schedule.anneal:
            optimizers[0].param_groups[0]["lr"] = schedule.lr * (1 - step / schedule.n_steps)
        # Batch norm needs two generated trials.
        yield update_in_turn(
            generate, critic, branches, constraints, source, optimizers, schedule, min_generated=2
        )


def update_in_turn(
    generate: Callable[[int], Tensor],
    critic: nn.Module,
    branches: Sequence[Branch],
    constraints: Constraints,
    source: Iterator[Tensor],
    optimizers: Sequence[torch.optim.Optimizer],
    schedule: Schedule,
    min_generated: int = 1,
) -> Losses:
    """Update the critic on several batches of `source`, and then the generator once.

    `optimizers` are those of the generator and of the critic.
    """
    of_generator, of_critic = optimizers
    critic.requires_grad_(True)
    for _ in range(schedule.critic_steps):
        real = next(source)
        with torch.no_grad():
            fake = generate(len(real))
        last_loss = critic_loss(branches, real, fake)
        _descend(of_critic, last_loss)

    critic.requires_grad_(False)
    losses = generator_losses(branches, constraints, generate(max(min_generated, len(real))))
    _descend(of_generator, losses["generator"])
    return {"critic": last_loss, **losses}


def _descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    """Take one optimiser step on the loss."""
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
