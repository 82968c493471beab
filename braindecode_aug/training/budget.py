"""A training budget in updates, which is the same however many trials there are."""

from collections.abc import Iterator

import numpy as np


class FullBatches:
    """A batch sampler that goes through the trials over and over, in a new order each time.

    Each iteration is one epoch's share of the updates, and continues where the last one ended.
    """

    def __init__(
        self, n_trials: int, batch_size: int, n_steps: int, n_epochs: int, seed: int
    ) -> None:
        self._n_trials, self._size = n_trials, batch_size
        self._shares = [len(share) for share in np.array_split(range(n_steps), max(n_epochs, 1))]
        self._epoch, self._rng, self._waiting = 0, np.random.default_rng(seed), list[int]()

    def __len__(self) -> int:
        return self._shares[self._epoch % len(self._shares)]

    def __iter__(self) -> Iterator[list[int]]:
        n_batches = len(self)
        self._epoch += 1
        for _ in range(n_batches):
            while len(self._waiting) < self._size:
                self._waiting += self._rng.permutation(self._n_trials).tolist()
            batch, self._waiting = self._waiting[: self._size], self._waiting[self._size :]
            yield batch
