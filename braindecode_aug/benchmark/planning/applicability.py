"""Find the methods that cannot apply to a recording, so that a study can go on without them."""

import warnings

import numpy as np

from ..._core.errors import NotApplicableError
from ..._core.trials import Trials
from ...generative.erd import SimulatedERD
from ...models.band_power import BandPowerRatio, find_sides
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
                    find_sides(subject.info["ch_names"], np.unique(subject.y).tolist())
            name = cell.augmentation.name
            notices += _try_simulations(cell, subjects, tried)
            kept.append(cell)
        except NotApplicableError as error:
            reasons.setdefault(str(error), []).append(name)
    had_steps, has_steps = (any(one.augmentation.steps for one in part) for part in (cells, kept))
    if not kept or had_steps > has_steps:
        raise NotApplicableError(list(reasons)[-1])
    left_out = [
        f"Left out {', '.join(dict.fromkeys(names))}. {why}" for why, names in reasons.items()
    ]
    return kept, [*left_out, *dict.fromkeys(notices)]


def simulates_erd(cell: Cell) -> bool:
    """Return whether a cell's augmentation has SimulatedERD among its steps."""
    makers = [step.maker for step in cell.augmentation.steps]
    return any(maker is SimulatedERD or isinstance(maker, SimulatedERD) for maker in makers)


def _try_simulations(cell: Cell, subjects: list[LoadedSubject], tried: set[str]) -> list[str]:
    """Fit SimulatedERD to each subject, for its errors and warnings alone."""
    notices = []
    for subject in subjects if simulates_erd(cell) else ():
        for transform in cell.augmentation.transforms(subject.info):
            if not isinstance(transform, SimulatedERD):
                continue
            if (key := repr((subject.subject, transform.classes))) not in tried:
                trials = Trials(np.load(subject.file), subject.y, subject.info, tmin=subject.tmin)
                with warnings.catch_warnings(record=True, action="always") as caught:
                    transform.fit(trials)
                notices += [f"Subject {subject.subject}: {one.message}" for one in caught]
                tried.add(key)
    return notices
