"""The number of epochs of a study, also where its budget is in updates."""

from ..studies.settings import Training

# Schedules, ramps and validation count epochs, so the updates are divided into this many.
_ROUNDS = 50


def n_epochs(training: Training) -> int:
    """Return the epochs that a network's callbacks will count."""
    return training.epochs if training.steps is None else min(training.steps, _ROUNDS)
