"""An augmentation that is chosen among candidates, by cross-validation in the training part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import mne
import numpy as np
from skorch.callbacks import Callback

from ..._core.arguments import check_number
from .augmentations import Augmentation
from .components import Component

FOLDS = 3


@dataclass(frozen=True)
class Choice(Augmentation):
    """Its `steps` are those of all its candidates, so that it needs whatever any of them needs."""

    label: str = ""
    candidates: tuple[Augmentation, ...] = ()
    folds: int = FOLDS

    @classmethod
    def among(cls, label: str, candidates: Sequence[Augmentation], folds: int = FOLDS) -> Self:
        """Check the candidates, and keep their order."""
        check_number(f"folds of {label}", folds, 2, whole=True)
        if len(candidates) < 2:
            raise ValueError(f"{label} needs two or more candidates to choose from.")
        if any(one.generated or isinstance(one, Choice) for one in candidates):
            raise ValueError(
                f"A candidate of {label} can neither generate trials nor choose itself."
            )
        steps = tuple(step for one in candidates for step in one.steps)
        return cls(steps, label=label, candidates=tuple(candidates), folds=folds)

    @property
    def name(self) -> str:
        return self.label

    @property
    def options(self) -> tuple[Augmentation, ...]:
        return self.candidates

    def with_steps(self, change: Callable[[Component], Component]) -> Augmentation:
        return self.among(
            self.label, [one.with_steps(change) for one in self.candidates], self.folds
        )

    def check(self, info: mne.Info, classes: np.ndarray, n_times: int) -> None:
        for candidate in self.candidates:
            candidate.check(info, classes, n_times)

    # It is never applied itself.

    def transforms(self, info: mne.Info, donors: Any = None) -> list[Any]:
        return []

    def dominance(self) -> None:
        return None

    def callbacks(self) -> list[Callback]:
        return []
