"""The fits on one split, each with the key under which it is stored."""

import hashlib
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arguments import derive_seed
from ...decoding.augmentations import Choice
from ..conditions import ALL
from ..estimators import Condition
from ..fitting import Fit
from ..settings import Settings
from ..splitting.splitter import Split
from ..splitting.subject import LoadedSubject
from .keys import code_versions, digest, ingredients_of

Rows = dict[str, np.ndarray]  # by subject


@dataclass
class Grid:
    """A condition of a study, on the loaded trials that it is fitted to."""

    study: Settings
    condition: Condition
    subjects: Mapping[str, LoadedSubject]
    dataset: str
    device_type: str

    def __post_init__(self) -> None:
        self._ingredients = _ingredients(self.condition)
        self._work: dict[str, dict[str, str]] = {}  # by subject

    def fits(self, split: Split, repeat: int, others: Rows, outside: Rows) -> Iterator[Fit]:
        """Yield the fits on a split, for one of the study's seeds.

        Donors are the people from `outside` the study, if there are any, and else its `others`.
        """
        condition, target = self.condition, self.subjects[split.subject]
        model, augmentation = condition.model, condition.augmentation
        if not _runs_on(condition, split) or (repeat and model.control):
            return
        # The seed depends on labels and not on names, so renaming files changes no score.
        labels = repr((target.y.tolist(), split.test.tolist()))
        seed = derive_seed(repeat, zlib.crc32(labels.encode()))
        if split.n_calibration is not None and not (self.study.protocol.others or model.is_adapter):
            split = replace(split, train={split.subject: split.train[split.subject]})
        if augmentation.transfers and outside:
            split = replace(split, donors=outside)
        elif augmentation.needs_donors and set(split.train) == {split.subject}:
            split = replace(split, donors=others)

        used = [*split.train.items(), (split.subject, split.test)]
        trials = self._fingerprint([*used, *split.donors.items()] if augmentation.pools else used)
        # These ingredients decide the shared work as well as the score.
        common = {
            **code_versions(),
            "the device": self.device_type,
            "the seed": seed,
            "preprocessing.standardize": condition.preprocessing.standardize,
            "whitening": augmentation.whitens,
            "training.validation": condition.training.validation,
            "training.vote_folds": condition.training.vote_folds,
        }
        shares = self._shares(split, common, trials)
        for n_generated in augmentation.generated or [0]:
            ingredients = {
                **common,
                "the trials, their preprocessing or their split": trials,
                "the donors": self._fingerprint(list(split.donors.items())),
                **self._ingredients,
                "the number of generated trials": n_generated,
                "keep_real": bool(n_generated) and augmentation.keeps_real,
            }
            yield Fit(
                key=digest(ingredients),
                ingredients=ingredients,
                condition=condition.generating(n_generated),
                split=split,
                recordings={name: self.subjects[name] for name in [*dict(used), *split.donors]},
                seed=seed,
                row=self._row(split, repeat, n_generated),
                shares=shares,
                keeps_model=self.study.keep_models and not model.control,
            )

    def _shares(self, split: Split, common: dict[str, Any], trials: str) -> dict[str, str]:
        """Map each piece of work that a fit can share to its key. `trials` is their fingerprint."""
        if split.subject not in self._work:
            work = self.condition.shared_work(self.subjects[split.subject].info)
            self._work[split.subject] = {name: digest(settings) for name, settings in work.items()}
        # Pre-training does not use the target subject's trials, so all calibration sizes share it.
        sources = [(name, rows) for name, rows in split.train.items() if name != split.subject]
        if not self.condition.model.is_adapter:
            sources += split.donors.items()
        source_trials = self._fingerprint(sources)
        return {
            name: digest([common, work, source_trials if name == "pretraining" else trials])
            for name, work in self._work[split.subject].items()
        }

    def _fingerprint(self, parts: list[tuple[str, np.ndarray]]) -> str:
        hashed = hashlib.sha256()
        for name, rows in parts:
            hashed.update(self.subjects[name].digest.encode() + rows.astype("<i8").tobytes())
        return hashed.hexdigest()[:32]

    def _row(self, split: Split, repeat: int, n_generated: int) -> dict[str, Any]:
        condition, target = self.condition, self.subjects[split.subject]
        pooled = list(split.donors.values()) if condition.augmentation.pools else []
        row = {
            "samples": sum(map(len, [*split.train.values(), *pooled])),
            "samples_test": len(split.test),
            "n_classes": len(np.unique(target.y)),
            "subject": split.subject,
            "session": split.session,
            "channels": target.info["nchan"],
            "n_sessions": len(target.session_names),
            "dataset": self.dataset,
            "seed": repeat,
            "fold": split.fold,
            "model": condition.model.name,
            "augmentation": condition.augmentation.name,
        }
        if split.n_calibration is not None:
            row |= {"n_calibration": split.n_calibration, "n_generated": n_generated}
            row |= {"uses_all_trials": split.uses_all_trials}
        return row | ({"control": condition.model.control} if condition.model.control else {})


def _ingredients(condition: Condition) -> dict[str, Any]:
    """Return the part of a key that all fits of a condition share."""
    model, augmentation = condition.model, condition.augmentation
    settings: dict[str, Any] = {"alignment": model.alignment, "adapt": model.adapts}
    settings |= {"crop_seconds": model.window, "crop_stride_seconds": model.stride}
    if model.view:
        settings |= condition.preprocessing.model_dump() | {"channels": condition.channels}
    found = {f"training.{name}": value for name, value in condition.training.model_dump().items()}
    found |= ingredients_of("the model", replace(model, settings=settings | model.settings))
    for number, step in enumerate(augmentation.steps, start=1):
        found |= ingredients_of(f"augmentation step {number}", step)
    if isinstance(augmentation, Choice):
        shape = [(len(one.steps), one.n_augmentation) for one in augmentation.candidates]
        found["the candidates or the folds of the choice"] = digest([shape, augmentation.folds])
    return found | {"n_augmentation of the augmentation": augmentation.n_augmentation}


def _runs_on(condition: Condition, split: Split) -> bool:
    """Return whether the study runs a condition at the split's number of calibration trials."""
    if condition.augmentation.generated and not split.n_calibration:
        return False
    limit = condition.model.trials
    if limit is None or (split.uses_all_trials and ALL in limit):
        return True
    return split.n_calibration in (None, *limit)
