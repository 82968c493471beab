"""Turn a study into its list of fits, refusing whatever cannot work before any training."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arguments import spelling, validate
from ..._core.trials import Trials
from ...datasets.donors import DonorSource, other_people
from ...datasets.opening import open_source
from ...datasets.settings import Data, Preprocessing
from ...decoding.augmentations import RECIPE_WITH_DONORS, Augmentation
from ..catalog import Model, Variants, choose_augmentations, choose_models
from ..conditions import OTHERS_ONLY
from ..estimators import Condition, notices_of, own_augmentation
from ..fitting import Fit
from ..settings import DEFAULT_BASELINES, Settings, check_size
from ..splitting.protocols import choose_protocol
from ..splitting.subject import LoadedSubject, store_subject, with_common_length
from .applicability import applicable_conditions, caveats_of, has_augmentation
from .description import describe_components
from .grid import Grid
from .keys import library_versions
from .repeats import find_blocks, find_repeats
from .views import Subjects, Views

# Yields the items of a list while showing a progress bar with a title, after any notice.
Tracker = Callable[[Sequence[Any], str, str | None], Iterable[Any]]


@dataclass
class OutsideDonors:
    """Subjects of another dataset, and which of them are donors to each subject of the study."""

    recordings: dict[str, LoadedSubject] = field(default_factory=dict)
    rows: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def load_outside_donors(
    data: Data, subjects: Subjects, scratch: Path, track: Tracker
) -> OutsideDonors:
    """Read the donors once for each trial format among the study's subjects."""
    donors, by_format = OutsideDonors(), defaultdict(list)
    for subject in subjects.values():
        info, labels = subject.info, np.unique(subject.y)
        by_format[*info["ch_names"], info["sfreq"], subject.n_times, *labels].append(subject)
    settings = validate(Data, {**data.donor_options, "dataset": data.donors})
    for number, targets in enumerate(by_format.values(), start=1):
        first = targets[0]
        like = Trials(np.load(first.file), first.y, first.info, tmin=first.tmin)
        source = DonorSource(settings, like)
        names = track(source.subjects, "Loading donors", source.download_notice())
        people = {name: trials for name in names if (trials := source.load(name)) is not None}
        rows = {}
        for name, trials in people.items():
            label = f"{name} of the donors" + (f" ({number})" if number > 1 else "")
            donors.recordings[label] = store_subject(label, trials, scratch, first.tmin)
            rows[name] = label, np.arange(len(trials.y))
        for target in targets:
            kept = other_people(source, people, np.load(target.file), f"subject {target.subject}")
            donors.rows[target.subject] = dict(rows[name] for name in kept)
        donors.notices += [f"Donors: {len(people)} subjects of {source.name}.", *source.notices]
    return donors


@dataclass(frozen=True)
class Plan:
    """The fits of a study, grouped by subject, and the run's metadata."""

    fits: list[Fit]
    about: dict[str, Any]

    def summary(self) -> list[str]:
        """Say what was loaded, and what a user should know about it."""
        about, (n_channels, n_times) = self.about, self.about["trial_shape"]
        return [
            f"{about['dataset']}: {', '.join(about['classes'])}; {n_channels} channels × "
            f"{n_times} samples at {about['sfreq']:g} Hz; {about['protocol']} protocol. "
            f"Pass band: {about['study']['preprocessing']['fmin']:g}–"
            f"{about['study']['preprocessing']['fmax'] or about['sfreq'] / 2:g} Hz.",
            *(f"Note: {notice}" for notice in about["notices"]),
            *(f"Warning: {warning}" for warning in (*about["repeats"], *about["blocks"])),
        ]


class Planner:
    """Validates a study's names on construction, and reads the data in `plan`."""

    def __init__(
        self,
        study: Settings,
        dataset: Any = None,
        models: Mapping[str, Any] | None = None,
        transforms: Mapping[str, Any] | None = None,
    ) -> None:
        self._user_models, self._user_transforms = models or {}, transforms or {}
        chosen = choose_models(study, self._user_models)
        augmentations = choose_augmentations(study, self._user_transforms)
        has_decoder = any(model.is_decoder for model in chosen)
        transfers = any(augmentation.transfers for augmentation in augmentations)
        if study.data.donors and not (has_decoder or transfers):
            names = [*study.augmentations, RECIPE_WITH_DONORS]
            study = study.model_copy(update={"augmentations": names})
            augmentations = choose_augmentations(study, self._user_transforms)
        self._study, self._dataset = study, dataset
        self._source = open_source(study.data, study.preprocessing, dataset)

        is_alone = len(self._source.subjects) <= 1
        left_out = [one.name for one in augmentations if is_alone and self._needs_others(one)]
        self._augmentations = [one for one in augmentations if one.name not in left_out]
        as_read = study.preprocessing.model_copy(update={"standardize": self._source.standardize})
        settings = study.model_copy(update={"preprocessing": as_read})
        self.conditions = [
            Condition.of(model, augmentation, settings)
            for model in chosen
            for augmentation in self._allowed(model)
        ]
        self._notices = self._explain_lack_of_subjects(left_out, transfers) if left_out else []
        if not self.conditions:
            raise ValueError("The study's [model] tables allow none of these augmentations.")
        self._notices += [line for model in chosen for line in notices_of(model)]
        self._notices += _weight_decay_notice(study)
        self._compare_to = [name for given in study.compare_to for name in self._baselines(given)]
        self._check_size(len(self._source.subjects))

    def plan(self, scratch: Path, device_type: str, track: Tracker) -> Plan:
        """Preprocess each subject into `scratch`, and list the fits."""
        study, source, subjects = self._study, self._source, self._load(scratch, track)
        self.conditions, not_applicable = applicable_conditions(self.conditions, subjects.values())
        augmentations = [condition.augmentation for condition in self.conditions]
        adapters = [one.model.name for one in self.conditions if one.model.is_adapter]
        splitter = choose_protocol(study, subjects, adapters)
        n_splits = sum(len(splitter.splits(subject, 0)) for subject in subjects)
        notices = [*splitter.notices, *source.notices, *self._notices, *not_applicable]
        if not n_splits:
            raise ValueError(
                f"No subject has the sessions that {splitter.name} needs. {notices[0]}"
            )
        self._check_size(n_splits)
        outside = OutsideDonors()
        if study.data.donors and any(augmentation.transfers for augmentation in augmentations):
            outside = load_outside_donors(study.data, subjects, scratch, track)
        everyone = {**subjects, **outside.recordings}

        views = Views(study, subjects, partial(self._read_again, scratch, track))
        controls, analyses = views.controls() if study.controls else ([], {})
        grids = [
            Grid(study, condition, everyone | views.of(condition), source.name, device_type)
            for condition in (*self.conditions, *controls)
        ]
        needs_others = any(map(self._needs_others, augmentations))
        others = {name: splitter.donors(name) if needs_others else {} for name in subjects}
        fits = [
            fit
            for subject, seed in product(subjects, range(study.seeds))
            for split in splitter.splits(subject, seed)
            for grid in grids
            for fit in grid.fits(split, seed, others[subject], outside.rows.get(subject, {}))
        ]

        first = next(iter(subjects.values()))
        paths = study.data.model_dump(include={"dataset", "donors"})
        variants, running = Variants(study.augmentation), {one.name for one in augmentations}
        chains = [one.name for one in self._augmentations if one.name in running]
        about = {
            "study": study.model_dump(mode="json", fallback=repr),
            "dataset": source.name,
            "source": None if self._dataset else _from_anywhere(study.data.dataset),
            "paths": {key: _from_anywhere(name) for key, name in paths.items() if name},
            **describe_components(self.conditions, self._user_models, self._user_transforms),
            "standardize": source.standardize,
            "tmin": first.tmin,
            "simulated": source.is_simulated,
            "protocol": splitter.name,
            "compare_to": self._baselines_that_run(),
            "control_analyses": analyses,
            "varied": [point for chain in chains for point in variants.curve_points(chain)],
            "classes": source.classes,
            "trial_shape": [first.info["nchan"], first.n_times],
            "sfreq": first.info["sfreq"],
            "device": device_type,
            "versions": {**library_versions(), "moabb": version("moabb")},
            "notices": [*notices, *outside.notices, *_differing_subjects(first, subjects)],
            "caveats": caveats_of(self.conditions, source.is_simulated),
            "repeats": find_repeats({id(fit.split): fit.split for fit in fits}.values(), everyone),
            "blocks": find_blocks(subjects.values()),
        }
        return Plan(fits, about)

    def _load(self, scratch: Path, track: Tracker) -> Subjects:
        """Load the subjects, and check the conditions on each before loading the next."""
        source, subjects = self._source, []
        for name in track(source.subjects, "Loading subjects", source.download_notice()):
            subject = store_subject(name, source.load(name), scratch, source.tmin)
            for augmentation in self._augmentations:
                for option in augmentation.options:
                    option.check(subject.info, np.unique(subject.y), subject.n_times)
            for condition in self.conditions:
                condition.check(subject.info)
            subjects.append(subject)
        return with_common_length(subjects)

    def _read_again(self, scratch: Path, track: Tracker, preprocessing: Preprocessing) -> Subjects:
        """Read all channels of the same subjects with other preprocessing."""
        data = self._study.data.model_copy(update={"channels": None})
        source = open_source(data, preprocessing, self._dataset)
        names = track(self._source.subjects, "Loading unfiltered trials", None)
        loaded = [store_subject(name, source.load(name), scratch, source.tmin) for name in names]
        return with_common_length(loaded)

    def _explain_lack_of_subjects(self, left_out: list[str], transfers: bool) -> list[str]:
        """Return a notice about the augmentations left out, or raise an error if no others remain."""
        suggests_donors = transfers and not self._study.data.donors
        hint = " For subject-transfer, add --donors PhysionetMI." if suggests_donors else ""
        if not has_augmentation(self.conditions):
            raise ValueError(
                f"{left_out[0]} needs other subjects, but the study has only one.{hint}"
            )
        return [f"Left out, for lack of other subjects: {', '.join(left_out)}.{hint}"]

    def _needs_others(self, augmentation: Augmentation) -> bool:
        has_outside_donors = augmentation.transfers and self._study.data.donors
        return augmentation.needs_donors and not has_outside_donors

    def _baselines(self, name: str) -> list[str]:
        """Resolve an entry of `compare_to`: an augmentation, a model, or "model / augmentation"."""
        if spelling(name) == spelling(OTHERS_ONLY):
            return [OTHERS_ONLY]
        try:
            return self._look_up(name)
        except ValueError as error:
            written, is_condition, chain = name.partition("/")
            try:
                study = self._study.model_copy(update={"models": [written.strip()]})
                models = [model.name for model in choose_models(study, self._user_models)]
            except ValueError:
                raise ValueError(f"In compare_to: {error} A model's name is allowed too.") from None
        if not is_condition:
            return models
        return [" / ".join(pair) for pair in product(models, self._look_up(chain))]

    def _baselines_that_run(self) -> list[str]:
        """Keep those of compare_to that flags have not replaced, and that apply to the data."""
        present = {"none", OTHERS_ONLY}
        for model, augmentation in (condition.name for condition in self.conditions):
            present |= {model, augmentation, f"{model} / {augmentation}"}
        kept = [name for name in dict.fromkeys(self._compare_to) if name in present]
        return kept or list(DEFAULT_BASELINES)

    def _check_size(self, n_splits: int) -> None:
        per_split = sum(len(condition.augmentation.generated) or 1 for condition in self.conditions)
        check_size(n_splits * per_split * self._study.seeds)

    def _allowed(self, model: Model) -> list[Augmentation]:
        if model.is_decoder:
            own = own_augmentation(model, bool(self._study.data.donors))
            return [Augmentation((), lends_donors=own.needs_donors)]
        if model.augmentations is None:
            return self._augmentations
        names = [found for name in model.augmentations for found in self._look_up(name)]
        return [augmentation for augmentation in self._augmentations if augmentation.name in names]

    def _look_up(self, name: str) -> list[str]:
        study = self._study.model_copy(update={"augmentations": [name]})
        return [one.name for one in choose_augmentations(study, self._user_transforms)]


def _from_anywhere(dataset: str) -> str:
    """Return a dataset's name, or its absolute path."""
    path = Path(dataset).expanduser()
    return str(path.absolute()) if path.exists() else dataset


def _weight_decay_notice(study: Settings) -> list[str]:
    """Warn where a paper's weight decay is kept, but not the epochs that it needs."""
    training = study.training
    is_short = study.paper is not None and (training.steps or training.epochs) < study.paper.epochs
    if is_short and training.optimizer == "adam" and training.weight_decay >= 0.05:
        return [
            f"A weight decay of {training.weight_decay:g} needs the paper's many epochs. With fewer, "
            "EEGNet can stay untrained: add --set training.weight_decay=0."
        ]
    return []


def _differing_subjects(first: LoadedSubject, subjects: Subjects) -> list[str]:
    """Say which subjects' trials differ from those of the first, which the report describes."""

    def shape(one: LoadedSubject) -> str:
        return f"{one.info['nchan']} channels × {one.n_times} samples at {one.info['sfreq']:g} Hz"

    return [
        f"Subject {name} has {shape(one)}, unlike subject {first.subject}."
        for name, one in subjects.items()
        if shape(one) != shape(first)
    ]
