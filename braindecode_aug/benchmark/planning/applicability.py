"""Find the methods that cannot apply to a recording, so that a study can go on without them."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core.arguments import NotApplicableError
from ..._core.trials import Trials
from ...decoding.catalog.augmentations import Augmentation
from ...decoding.catalog.components import may_not_apply
from ...decoding.trainers.trainer import Trainer
from ..splitting.subject import LoadedSubject
from .grid import Cell


def applicable_cells(
    cells: list[Cell], subjects: list[LoadedSubject]
) -> tuple[list[Cell], list[str]]:
    """Return the cells that apply to every subject, and notices about the rest."""
    kept, trial = [], _Trial(subjects)
    reasons: dict[str, list[str]] = {}
    for cell in cells:
        name = cell.trainer.model.name
        try:
            trial.fit_model(cell.trainer)
            name = cell.augmentation.name
            trial.fit_steps(cell.augmentation)
            kept.append(cell)
        except NotApplicableError as error:
            reasons.setdefault(str(error), []).append(name)
    for cell in kept:
        try:
            trial.fit_steps(_own_augmentation(cell))
        except NotApplicableError as error:
            trial.notices.append(f"{cell.model.name} goes on without the simulation. {error}")
    had_steps, has_steps = (any(one.augmentation.steps for one in part) for part in (cells, kept))
    if not kept or had_steps > has_steps:
        raise NotApplicableError(list(reasons)[-1])
    left_out = [
        f"Left out {', '.join(dict.fromkeys(names))}. {why}" for why, names in reasons.items()
    ]
    return kept, [*left_out, *dict.fromkeys(trial.notices)]


def caveats_on_simulated_trials(cells: list[Cell]) -> list[str]:
    """List what the cells' steps say of their scores on our simulated subjects."""
    found = (getattr(maker, "caveat_on_simulated_trials", "") for maker in _makers(cells))
    return list(dict.fromkeys(filter(None, found)))


def _makers(cells: list[Cell]) -> Iterator[Any]:
    for cell in cells:
        yield from (
            step.maker for step in (*cell.augmentation.steps, *_own_augmentation(cell).steps)
        )


def _own_augmentation(cell: Cell) -> Augmentation:
    return cell.trainer.own_augmentation(cell.augmentation.transfers) or Augmentation(())


class _Trial:
    """Fits whatever may not apply to each subject once, for its errors and warnings alone."""

    def __init__(self, subjects: list[LoadedSubject]) -> None:
        self.subjects, self.passed, self.notices = subjects, set[str](), list[str]()

    def fit_model(self, trainer: Trainer) -> None:
        maker = trainer.model.maker
        for subject in self.subjects if may_not_apply(trainer.model) else ():
            model = maker() if isinstance(maker, type) else clone(maker)
            self._fit(model.set_params(**trainer.own_settings), subject)

    def fit_steps(self, augmentation: Augmentation) -> None:
        doubtful = Augmentation(tuple(filter(may_not_apply, augmentation.steps)))
        for subject in self.subjects:
            for transform in doubtful.transforms(subject.info):
                self._fit(transform, subject)

    def _fit(self, method: Any, subject: LoadedSubject) -> None:
        settings = {**method.get_params(), "probability": None}
        if (key := repr((subject.subject, type(method), settings))) not in self.passed:
            trials = Trials(np.load(subject.file), subject.y, subject.info, tmin=subject.tmin)
            with warnings.catch_warnings(record=True, action="always") as caught:
                method.fit(trials)
            self.notices += [f"Subject {subject.subject}: {one.message}" for one in caught]
            self.passed.add(key)
