"""Turn a study into its list of fits, refusing whatever cannot work before any training."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import derive_seed, spelling
from .augmentations import choose_augmentations
from .conditions import OTHERS_ONLY
from .decoders import choose_models, is_network
from .fit import Fit
from .progress import Progress
from .protocols import Split, Splitter
from .recordings import Recording, Source
from .store import Store
from .study import Study, check_size
from .versions import library_versions


@dataclass(frozen=True)
class Plan:
    """The fits of a study, a subject's together, and what is to be said about them."""

    fits: list[Fit]
    about: dict[str, Any]

    def pending(self, store: Store) -> list[Fit]:
        """List the fits that have no score yet. Two that differ only in name run once."""
        distinct = {fit.key: fit for fit in self.fits}
        return [fit for key, fit in distinct.items() if not store.is_scored(key)]


class Planner:
    """Checks a study's names when it is made, and reads the data when it is asked to plan."""

    def __init__(
        self,
        study: Study,
        dataset: Any = None,
        models: Mapping[str, Any] | None = None,
        transforms: Mapping[str, Any] | None = None,
    ) -> None:
        self._study = study
        self._work: dict[tuple[str, str], dict[str, Any]] = {}
        self._models = choose_models(study, models or {})
        self._augmentations = choose_augmentations(study, transforms or {})
        self._source = Source(study, dataset)
        self._per_split = len(self._models) * sum(
            len(a.generated) or 1 for a in self._augmentations
        )
        names = [augmentation.name for augmentation in self._augmentations]
        # Flags may have replaced the augmentations that a study file compares to.
        self._baselines = [
            b
            for name in study.compare_to
            for b in ("none", OTHERS_ONLY, *names)
            if spelling(b) == spelling(name)
        ]
        folds = study.protocol.folds if study.protocol.name == "within-session" else 1
        check_size(self._per_split * study.seeds * len(self._source.subjects) * folds)

    def plan(self, scratch: Path, device_type: str, progress: Progress) -> Plan:
        """Preprocess each subject into `scratch`, and list the fits."""
        source = self._source
        recordings: dict[str, Recording] = {}
        for subject in progress.track(source.subjects, "Loading subjects"):
            recording = source.load(subject, scratch / f"{len(recordings)}.npy")
            for augmentation in self._augmentations:
                augmentation.check(recording, [m.name for m in self._models if not is_network(m)])
            recordings[recording.subject] = recording
        splitter = Splitter(self._study, recordings, self._study.protocol.others)
        n_splits = sum(len(splitter.splits(subject, 0)) for subject in recordings)
        notices = [*source.notices, *splitter.notices]
        if not n_splits:
            raise ValueError(
                f"No subject has the sessions that {splitter.name} needs. {notices[-1]}"
            )
        check_size(n_splits * self._per_split * self._study.seeds)
        fits = [
            fit
            for subject, seed in product(recordings, range(self._study.seeds))
            for split in splitter.splits(subject, seed)
            for fit in self._fits(split, seed, recordings, device_type)
        ]
        first = next(iter(recordings.values()))
        about = {
            "study": self._study.model_dump(mode="json", fallback=repr),
            "dataset": source.name,
            "simulated": source.is_simulated,
            "protocol": splitter.name,
            "compare_to": list(dict.fromkeys(self._baselines)) or ["none"],
            "classes": source.classes,
            "trial_shape": [first.info["nchan"], first.n_times],
            "sfreq": first.info["sfreq"],
            "device": device_type,
            "versions": {**library_versions(), "moabb": version("moabb")},
            "notices": notices,
        }
        return Plan(fits, about)

    def _fits(
        self, split: Split, seed: int, recordings: Mapping[str, Recording], device: str
    ) -> list[Fit]:
        study, target = self._study, recordings[split.subject]
        used = {subject: recordings[subject] for subject in (*split.train, split.subject)}
        # From the labels and not from names, so that renaming files changes no score.
        fit_seed = derive_seed(
            seed, zlib.crc32(repr((target.y.tolist(), split.test.tolist())).encode())
        )
        data = [
            library_versions(),
            device,
            fit_seed,
            self._source.standardize,
            [study.training.validation, study.training.vote_folds],
            [
                (used[s].digest, rows)
                for s, rows in (*split.train.items(), (split.subject, split.test))
            ],
        ]
        data_key = _digest(data)
        split_key = _digest([data_key, study.training.model_dump()])
        row = {
            "samples": sum(map(len, split.train.values())),
            "samples_test": len(split.test),
            "n_classes": len(np.unique(target.y)),
            "subject": split.subject,
            "session": split.session,
            "channels": target.info["nchan"],
            "n_sessions": len(target.session_names),
            "dataset": self._source.name,
            "seed": seed,
            "fold": split.fold,
        }
        fits = []
        for model, augmentation in product(self._models, self._augmentations):
            if augmentation.generated and not split.n_calibration:
                continue
            if (kind := (augmentation.name, target.subject)) not in self._work:
                self._work[kind] = augmentation.shared_work(target.info)
            shares = {name: _digest([data_key, work]) for name, work in self._work[kind].items()}
            steps = [step.identity for step in augmentation.steps]
            for n_generated in augmentation.generated or [0]:
                own = {**row, "model": model.name, "augmentation": augmentation.name}
                if split.n_calibration is not None:
                    own |= {"n_calibration": split.n_calibration, "n_generated": n_generated}
                key = _digest([split_key, model.identity, steps, n_generated])
                standardize = self._source.standardize
                fits.append(
                    Fit(
                        key,
                        model,
                        augmentation,
                        split,
                        used,
                        study.training,
                        standardize,
                        fit_seed,
                        own,
                        shares,
                    )
                )
        return fits


def _digest(values: Any) -> str:
    text = json.dumps(values, sort_keys=True, default=np.ndarray.tolist)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
