"""Find the methods that cannot apply to a recording, so that a study can go on without them."""

import warnings

import numpy as np

from ..._core.arguments import NotApplicableError
from ..._core.trials import Trials
from ...decoding.catalog.augmentations import Augmentation
from ...generative.erd import SimulatedERD
from ...models.band_power import BandPowerRatio
from ..splitting.subject import LoadedSubject
from .grid import Cell


def applicable_cells(
    cells: list[Cell], subjects: list[LoadedSubject]
) -> tuple[list[Cell], list[str]]:
    """Return the cells that apply to every subject, and notices about the rest."""
    kept, notices = [], list[str]()
    tried: set[str] = set()  # the settings of transforms that have passed
    reasons: dict[str, list[str]] = {}
    for cell in cells:
        name = cell.trainer.model.name
        try:
            if cell.trainer.model.maker is BandPowerRatio:
                for subject in subjects:
                    BandPowerRatio().fit(Trials(np.load(subject.file), subject.y, subject.info))
            name = cell.augmentation.name
            notices += _try_simulations(cell.augmentation, subjects, tried)
            kept.append(cell)
        except NotApplicableError as error:
            reasons.setdefault(str(error), []).append(name)
    for cell in kept:
        try:
            notices += _try_simulations(_own_augmentation(cell), subjects, tried)
        except NotApplicableError as error:
            notices.append(f"{cell.model.name} goes on without the simulation. {error}")
    had_steps, has_steps = (any(one.augmentation.steps for one in part) for part in (cells, kept))
    if not kept or had_steps > has_steps:
        raise NotApplicableError(list(reasons)[-1])
    left_out = [
        f"Left out {', '.join(dict.fromkeys(names))}. {why}" for why, names in reasons.items()
    ]
    return kept, [*left_out, *dict.fromkeys(notices)]


def simulates_erd(cell: Cell) -> bool:
    """Return whether SimulatedERD is among the steps of a cell, or of its model."""
    return _has_simulation(cell.augmentation) or _has_simulation(_own_augmentation(cell))


def _own_augmentation(cell: Cell) -> Augmentation:
    return cell.trainer.own_augmentation(cell.augmentation.transfers) or Augmentation(())


def _has_simulation(augmentation: Augmentation) -> bool:
    makers = [step.maker for step in augmentation.steps]
    return any(maker is SimulatedERD or isinstance(maker, SimulatedERD) for maker in makers)


def _try_simulations(
    augmentation: Augmentation, subjects: list[LoadedSubject], tried: set[str]
) -> list[str]:
    """Fit SimulatedERD to each subject, for its errors and warnings alone."""
    notices = []
    for subject in subjects if _has_simulation(augmentation) else ():
        for transform in augmentation.transforms(subject.info):
            if not isinstance(transform, SimulatedERD):
                continue
            if (key := repr((subject.subject, transform.classes))) not in tried:
                trials = Trials(np.load(subject.file), subject.y, subject.info, tmin=subject.tmin)
                with warnings.catch_warnings(record=True, action="always") as caught:
                    transform.fit(trials)
                notices += [f"Subject {subject.subject}: {one.message}" for one in caught]
                tried.add(key)
    return notices
