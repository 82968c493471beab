"""The trials that the paper's generators made late in their training, which outlive them."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ...transforms.batch import Batch
from ..spectra import Resident


class StoredTrials:
    """Hands out each class's trials in turn, so that none comes twice before all have come."""

    def __init__(self, trials: np.ndarray, positions: Tensor | None = None) -> None:
        self._trials = Resident(trials)  # (n_classes, n_trials, n_channels, n_times), as float16
        self._positions = positions  # of the next trial of each class

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray], n_classes: int) -> Self:
        """Undo :meth:`state`."""
        trials = np.array([state[f"generator.{code}.trials"] for code in range(n_classes)])
        return cls(trials, torch.tensor(state["next_trials"]) if "next_trials" in state else None)

    def state(self) -> dict[str, np.ndarray]:
        state = {f"generator.{code}.trials": own for code, own in enumerate(self._trials.values)}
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
        return {
            **vars(self),
            "_positions": None if self._positions is None else self._positions.cpu(),
        }


class DrawnTrials(nn.Module):
    """One class's trials in a pickle of 0.3.0."""

    trials: Tensor
