"""The fits on one split, each with the key under which it is stored."""

import hashlib
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arguments import derive_seed
from ...decoding.catalog.augmentations import Augmentation
from ...decoding.catalog.choice import Choice
from ..catalog import Model
from ..conditions import ALL
from ..fitting.fit import Fit, trainer_for
from ..splitting.splitter import Split
from ..splitting.subject import LoadedSubject
from ..studies.settings import Settings
from .code_digest import digest
from .fit_keys import code_versions, ingredients_of

Rows = dict[str, np.ndarray]  # by subject


class Cell:
    """A model with an augmentation, and the part of their fits' keys that all splits share."""

    def __init__(self, model: Model, augmentation: Augmentation) -> None:
        self.model, self.trainer, self.augmentation = model, trainer_for(model), augmentation
        self.ingredients = ingredients_of("the model", model)
        for number, step in enumerate(augmentation.steps, start=1):
            self.ingredients |= ingredients_of(f"augmentation step {number}", step)
        if isinstance(augmentation, Choice):
            shape = [(len(one.steps), one.n_augmentation) for one in augmentation.candidates]
            self.ingredients["the candidates or the folds of the choice"] = digest(
                [shape, augmentation.folds]
            )
        if augmentation.n_augmentation is not None:
            self.ingredients["n_augmentation of the augmentation"] = augmentation.n_augmentation
        self._work: dict[str, dict[str, tuple[str, bool]]] = {}

    def runs_on(self, split: Split) -> bool:
        """Return whether the study runs it at the split's number of calibration trials."""
        if self.augmentation.generated and not split.n_calibration:
            return False
        limit = self.model.trials
        if limit is None or (split.uses_all_trials and ALL in limit):
            return True
        return split.n_calibration in (None, *limit)

    def shared_work(self, target: LoadedSubject) -> dict[str, tuple[str, bool]]:
        """Map each piece of work to its fingerprint, and whether it needs the tested subject."""
        if target.subject not in self._work:
            is_choice = isinstance(self.augmentation, Choice)  # Its inner fits share nothing.
            pieces = {} if is_choice else self.trainer.shared_work(self.augmentation, target.info)
            self._work[target.subject] = {
                name: (digest(work.settings), work.needs_tested_subject)
                for name, work in pieces.items()
            }
        return self._work[target.subject]


class Grid:
    """A study's cells, on loaded data."""

    def __init__(
        self,
        study: Settings,
        cells: list[Cell],
        subjects: Mapping[str, LoadedSubject],
        dataset: str,
        standardize: str,
        device_type: str,
    ) -> None:
        self._study, self._cells, self._subjects = study, cells, subjects
        self._dataset, self._standardize = dataset, standardize
        self._machine = {**code_versions(), "the device": device_type}

    def fits(self, split: Split, repeat: int, others: Rows, outside: Rows) -> Iterator[Fit]:
        """Yield the fits on a split, for one of the study's seeds.

        Donors are the people from `outside` the study, if there are any, and else its `others`.
        """
        target = self._subjects[split.subject]
        # The seed depends on labels and not on names, so renaming files changes no score.
        labels = repr((target.y.tolist(), split.test.tolist()))
        seed = derive_seed(repeat, zlib.crc32(labels.encode()))
        without_others = split
        if split.n_calibration is not None and not self._study.protocol.others:
            without_others = replace(split, train={split.subject: split.train[split.subject]})
        for cell in self._cells:
            if cell.runs_on(split):
                given = split if cell.trainer.needs_others else without_others
                if cell.augmentation.transfers and outside:
                    given = replace(given, donors=outside)
                elif cell.augmentation.needs_donors and set(given.train) == {split.subject}:
                    given = replace(given, donors=others)
                yield from self._fits_of(cell, given, repeat, seed)

    def _fits_of(self, cell: Cell, split: Split, repeat: int, seed: int) -> Iterator[Fit]:
        training, standardize = cell.trainer.used_settings(self._study.training, self._standardize)
        others = [item for item in split.train.items() if item[0] != split.subject]
        everyone = [*split.train.items(), (split.subject, split.test)]
        if cell.augmentation.pools:
            everyone += split.donors.items()
        common = {
            **self._machine,
            "the seed": seed,
            "preprocessing.standardize": standardize,
            "whitening": cell.augmentation.whitens,
            "training.validation": training.validation,
            "training.vote_folds": training.vote_folds,
        }
        trials = self._fingerprint(everyone)
        shares = {
            name: digest([common, work, trials if needs_target else self._fingerprint(others)])
            for name, (work, needs_target) in cell.shared_work(
                self._subjects[split.subject]
            ).items()
        }
        for n_generated in cell.augmentation.generated or [0]:
            ingredients = {
                **common,
                "the trials, their preprocessing or their split": trials,
                "the donors": self._fingerprint(list(split.donors.items())),
                **{f"training.{name}": value for name, value in training.model_dump().items()},
                **cell.ingredients,
                "the number of generated trials": n_generated,
                "keep_real": bool(n_generated) and cell.augmentation.keeps_real,
            }
            yield Fit(
                key=digest(ingredients),
                ingredients=ingredients,
                trainer=cell.trainer,
                augmentation=cell.augmentation,
                split=split,
                recordings={
                    name: self._subjects[name] for name in [*dict(everyone), *split.donors]
                },
                training=training,
                standardize=standardize,
                seed=seed,
                row=self._row(cell, split, repeat, n_generated),
                shares=shares,
            )

    def _fingerprint(self, parts: list[tuple[str, np.ndarray]]) -> str:
        hashed = hashlib.sha256()
        for name, rows in parts:
            hashed.update(self._subjects[name].digest.encode() + rows.astype("<i8").tobytes())
        return hashed.hexdigest()[:32]

    def _row(self, cell: Cell, split: Split, repeat: int, n_generated: int) -> dict[str, Any]:
        target = self._subjects[split.subject]
        pooled = list(split.donors.values()) if cell.augmentation.pools else []
        row = {
            "samples": sum(map(len, [*split.train.values(), *pooled])),
            "samples_test": len(split.test),
            "n_classes": len(np.unique(target.y)),
            "subject": split.subject,
            "session": split.session,
            "channels": target.info["nchan"],
            "n_sessions": len(target.session_names),
            "dataset": self._dataset,
            "seed": repeat,
            "fold": split.fold,
            "model": cell.trainer.model.name,
            "augmentation": cell.augmentation.name,
        }
        if split.n_calibration is not None:
            row |= {"n_calibration": split.n_calibration, "n_generated": n_generated}
            row |= {"uses_all_trials": split.uses_all_trials}
        return row
