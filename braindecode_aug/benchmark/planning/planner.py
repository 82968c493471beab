"""Turn a study into its list of fits, refusing whatever cannot work before any training."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

from ..._core.arguments import spelling
from ..catalog.augmentations import Augmentation, choose_augmentations
from ..catalog.conditions import OTHERS_ONLY
from ..catalog.models import Model, choose_models
from ..execution.progress import Progress
from ..execution.store import Store
from ..fitting.fit import Fit
from ..splitting.protocols import Splitter
from ..splitting.source import LoadedSubject, Source
from ..studies.settings import Study, check_size
from .grid import Grid
from .repeats import find_repeats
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
        decoders = choose_models(study, models or {})
        self._augmentations = choose_augmentations(study, transforms or {})
        self._pairs = [
            (model, augmentation)
            for model in decoders
            for augmentation in self._allowed(model, transforms or {})
        ]
        if not self._pairs:
            raise ValueError("The study's [model] tables allow none of these augmentations.")
        self._source = Source(study, dataset)
        self._per_split = sum(len(augmentation.generated) or 1 for _, augmentation in self._pairs)
        # Checked against all that the study could name, as flags may have replaced its list.
        baselines = [
            OTHERS_ONLY
            if spelling(name) == spelling(OTHERS_ONLY)
            else self._look_up(name, transforms or {})
            for name in study.compare_to
        ]
        present = [
            "none",
            OTHERS_ONLY,
            *(augmentation.name for augmentation in self._augmentations),
        ]
        self._baselines = [name for name in dict.fromkeys(baselines) if name in present] or ["none"]
        folds = study.protocol.folds if study.protocol.name == "within-session" else 1
        check_size(self._per_split * study.seeds * len(self._source.subjects) * folds)

    def plan(self, scratch: Path, device_type: str, progress: Progress) -> Plan:
        """Preprocess each subject into `scratch`, and list the fits."""
        source = self._source
        recordings: dict[str, LoadedSubject] = {}
        for subject in progress.track(source.subjects, "Loading subjects"):
            recording = source.load(subject, scratch / f"{len(recordings)}.npy")
            for augmentation in self._augmentations:
                models = [model for model, paired in self._pairs if paired is augmentation]
                plain = [m.name for m in models if not m.is_network and not m.is_adapter]
                augmentation.check(recording, plain)
            recordings[recording.subject] = recording
        adapted = [augmentation for model, augmentation in self._pairs if model.is_adapter]
        splitter = Splitter(self._study, recordings, self._study.protocol.others or bool(adapted))
        if adapted and splitter.name not in ("calibration", "cross-subject"):
            raise ValueError("The adapter learns from other subjects: use --protocol calibration.")
        if any(augmentation.generated or augmentation.dominance() for augmentation in adapted):
            raise ValueError("The adapter takes transforms, but not dominance or generated trials.")
        n_splits = sum(len(splitter.splits(subject, 0)) for subject in recordings)
        notices = [*source.notices, *splitter.notices]
        if not n_splits:
            raise ValueError(
                f"No subject has the sessions that {splitter.name} needs. {notices[-1]}"
            )
        check_size(n_splits * self._per_split * self._study.seeds)
        grid = Grid(
            self._study, self._pairs, recordings, source.name, source.standardize, device_type
        )
        fits = [
            fit
            for subject, seed in product(recordings, range(self._study.seeds))
            for split in splitter.splits(subject, seed)
            for fit in grid.fits(split, seed)
        ]
        repeats = find_repeats({id(fit.split): fit.split for fit in fits}.values(), recordings)
        first = next(iter(recordings.values()))
        about = {
            "study": self._study.model_dump(mode="json", fallback=repr),
            "dataset": source.name,
            "simulated": source.is_simulated,
            "protocol": splitter.name,
            "compare_to": self._baselines,
            "classes": source.classes,
            "trial_shape": [first.info["nchan"], first.n_times],
            "sfreq": first.info["sfreq"],
            "device": device_type,
            "versions": {**library_versions(), "moabb": version("moabb")},
            "notices": notices,
            "repeats": repeats,
        }
        progress.say(
            f"{source.name}: {', '.join(source.classes)}; {first.info['nchan']} channels × "
            f"{first.n_times} samples at {first.info['sfreq']:g} Hz; {splitter.name} protocol."
        )
        for notice in notices:
            progress.say(f"Note: {notice}")
        for warning in repeats:
            progress.say(f"Warning: {warning}")
        return Plan(fits, about)

    def _allowed(self, model: Model, own: Mapping[str, Any]) -> list[Augmentation]:
        if model.augmentations is None:
            return self._augmentations
        names = [self._look_up(name, own) for name in model.augmentations]
        return [augmentation for augmentation in self._augmentations if augmentation.name in names]

    def _look_up(self, name: str, own: Mapping[str, Any]) -> str:
        study = self._study.model_copy(update={"augmentations": [name]})
        return choose_augmentations(study, own)[0].name
