"""Find the methods that cannot apply to a recording, so that a study can go on without them."""

import warnings
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._core.arguments import NotApplicableError
from ..._core.trials import Trials
from ...decoding.augmentations import Augmentation
from ..catalog import Model
from ..estimators import Condition, notices_of, own_augmentation
from ..splitting.subject import LoadedSubject


def applicable_conditions(
    conditions: list[Condition], subjects: Collection[LoadedSubject]
) -> tuple[list[Condition], list[str]]:
    """Return the conditions that apply to every subject, and notices about the rest."""
    kept, dry_run, reasons = [], _DryRun(subjects), defaultdict(list)
    for condition in conditions:
        name = condition.model.name
        try:
            dry_run.fit_model(condition.model)
            name = condition.augmentation.name
            dry_run.fit_steps(condition.augmentation)
            kept.append(condition)
        except NotApplicableError as error:
            reasons[str(error)].append(name)
    for condition in kept:
        try:
            dry_run.fit_steps(_own_augmentation(condition))
        except NotApplicableError as error:
            notice = f"{condition.model.name} runs without the simulation. {error}"
            dry_run.notices.append(notice)
    if not kept or (has_augmentation(conditions) and not has_augmentation(kept)):
        raise NotApplicableError(list(reasons)[-1])
    left_out = [
        f"Left out {', '.join(dict.fromkeys(names))}. {why}" for why, names in reasons.items()
    ]
    return kept, [*left_out, *dict.fromkeys(dry_run.notices)]


def has_augmentation(conditions: list[Condition]) -> bool:
    """Return whether any condition has an augmentation other than "none"."""
    return any(condition.augmentation.steps for condition in conditions)


def caveats_of(conditions: list[Condition], is_simulated: bool) -> list[str]:
    """List the caveats of augmentation steps on simulated data, and those of online models."""
    caveats = []
    for condition in conditions if is_simulated else ():
        steps = (*condition.augmentation.steps, *_own_augmentation(condition).steps)
        caveats += [getattr(step.maker, "caveat_on_simulated_trials", "") for step in steps]
    caveats += [notices_of(one.model)[-1] for one in conditions if one.model.is_online]
    return list(dict.fromkeys(filter(None, caveats)))


def _own_augmentation(condition: Condition) -> Augmentation:
    return own_augmentation(condition.model, condition.augmentation.transfers)


class _DryRun:
    """Fits whatever may not apply to each subject once, for its errors and warnings alone."""

    def __init__(self, subjects: Collection[LoadedSubject]) -> None:
        self.subjects, self.passed, self.notices = subjects, set[str](), list[str]()

    def fit_model(self, model: Model) -> None:
        for subject in self.subjects if model.may_not_apply else ():
            self._fit(model.build(), subject)

    def fit_steps(self, augmentation: Augmentation) -> None:
        doubtful = Augmentation(tuple(step for step in augmentation.steps if step.may_not_apply))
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
