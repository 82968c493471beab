"""The fits on one split, each with the key under which it is stored."""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.arguments import derive_seed
from ..catalog.augmentations import Augmentation
from ..catalog.models import Model
from ..fitting.adapter import pretraining_of
from ..fitting.fit import Fit
from ..splitting.protocols import Split
from ..splitting.source import LoadedSubject
from ..studies.settings import Study, Training
from .identity import identify
from .versions import library_versions


@dataclass
class Grid:
    """A study's pairs of a model and an augmentation, on loaded data."""

    study: Study
    pairs: list[tuple[Model, Augmentation]]
    recordings: Mapping[str, LoadedSubject]
    dataset: str
    standardize: str
    device_type: str
    _work: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)

    def fits(self, split: Split, seed: int) -> Iterator[Fit]:
        """Yield the fits on a split."""
        target = self.recordings[split.subject]
        # From the labels and not from names, so that renaming files changes no score.
        own_seed = derive_seed(
            seed, zlib.crc32(repr((target.y.tolist(), split.test.tolist())).encode())
        )
        parts = {
            kind: self._part(split, own_seed, kind)
            for kind in {m.is_adapter for m, _ in self.pairs}
        }
        for model, augmentation in self.pairs:
            if augmentation.generated and not split.n_calibration:
                continue
            if model.trials is not None and split.n_calibration not in (None, *model.trials):
                continue
            own, training, standardize, data_key = parts[model.is_adapter]
            settings = [
                data_key,
                training.model_dump(),
                model.identity,
                [s.identity for s in augmentation.steps],
            ]
            for n_generated in augmentation.generated or [0]:
                yield Fit(
                    key=_digest([settings, n_generated]),
                    model=model,
                    augmentation=augmentation,
                    split=own,
                    recordings={s: self.recordings[s] for s in (*own.train, own.subject)},
                    training=training,
                    standardize=standardize,
                    seed=own_seed,
                    row=self._row(own, seed, model, augmentation, n_generated),
                    shares=self._shares(own, own_seed, data_key, model, augmentation),
                )

    def _part(self, split: Split, seed: int, for_adapter: bool) -> tuple[Split, Training, str, str]:
        """Return the trials, training and scaling that a kind of model gets, and their key."""
        training, standardize = self.study.training, self.standardize
        if for_adapter:  # It brings its own recipe, and always learns from the others.
            training, standardize = Training(), "none"
        elif split.n_calibration is not None and not self.study.protocol.others:
            split = replace(split, train={split.subject: split.train[split.subject]})
        trials = self._identify([*split.train.items(), (split.subject, split.test)])
        inner = [training.validation, training.vote_folds]
        return (
            split,
            training,
            standardize,
            _digest([library_versions(), self.device_type, seed, standardize, inner, trials]),
        )

    def _shares(
        self, split: Split, seed: int, data_key: str, model: Model, augmentation: Augmentation
    ) -> dict[str, str]:
        if model.is_adapter:
            others = self._identify(
                [item for item in split.train.items() if item[0] != split.subject]
            )
            return {
                "pretraining": _digest(
                    [
                        library_versions(),
                        self.device_type,
                        seed,
                        others,
                        identify(pretraining_of(model)),
                    ]
                )
            }
        if (kind := (augmentation.name, split.subject)) not in self._work:
            self._work[kind] = augmentation.shared_work(self.recordings[split.subject].info)
        return {name: _digest([data_key, work]) for name, work in self._work[kind].items()}

    def _identify(self, rows: list[tuple[str, np.ndarray]]) -> list[tuple[str, str]]:
        return [
            (self.recordings[s].digest, hashlib.sha256(own.astype("<i8").tobytes()).hexdigest())
            for s, own in rows
        ]

    def _row(
        self, split: Split, seed: int, model: Model, augmentation: Augmentation, n_generated: int
    ) -> dict[str, Any]:
        target = self.recordings[split.subject]
        sizes = {"n_calibration": split.n_calibration, "n_generated": n_generated}
        return {
            "samples": sum(map(len, split.train.values())),
            "samples_test": len(split.test),
            "n_classes": len(np.unique(target.y)),
            "subject": split.subject,
            "session": split.session,
            "channels": target.info["nchan"],
            "n_sessions": len(target.session_names),
            "dataset": self.dataset,
            "seed": seed,
            "fold": split.fold,
            "model": model.name,
            "augmentation": augmentation.name,
            **({} if split.n_calibration is None else sizes),
        }


def _digest(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]
