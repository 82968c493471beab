"""A training budget in updates, which is the same however many trials there are."""

from collections.abc import Iterator

import numpy as np

from ..studies.settings import Training

# Schedules, ramps and validation go by epochs, so the updates are dealt out to this many.
_ROUNDS = 50


def n_epochs(training: Training) -> int:
    """Return the epochs that a network's callbacks will count."""
    return training.epochs if training.steps is None else min(training.steps, _ROUNDS)


class FullBatches:
    """A batch sampler that goes through the trials over and over, in a new order each time.

    Each iteration is one epoch, and takes up where the last one ended.
    """

    def __init__(self, n_trials: int, training: Training, seed: int) -> None:
        self._n_trials, self._size = n_trials, training.batch_size
        shares = np.array_split(np.arange(training.steps or 0), n_epochs(training))
        self._counts = [len(share) for share in shares]
        self._rng, self._waiting = np.random.default_rng(seed), list[int]()

    def __len__(self) -> int:
        return self._counts[0] if self._counts else 0

    def __iter__(self) -> Iterator[list[int]]:
        for _ in range(self._counts.pop(0)):
            while len(self._waiting) < self._size:
                self._waiting += self._rng.permutation(self._n_trials).tolist()
            batch, self._waiting = self._waiting[: self._size], self._waiting[self._size :]
            yield batch
