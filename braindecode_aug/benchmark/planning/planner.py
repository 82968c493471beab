"""Turn a study into its list of fits, refusing whatever cannot work before any training."""

import tempfile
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
from ...decoding.augmentations import Augmentation
from ...decoding.components import CLASSICAL, is_network
from ..catalog import Model, Variants, choose_augmentations, choose_models
from ..conditions import OTHERS_ONLY
from ..estimators import Condition, notices_of, own_augmentation
from ..fitting import Fit
from ..settings import DEFAULT_BASELINES, Settings, check_size
from ..splitting.protocols import choose_protocol
from ..splitting.splitter import Splitter
from ..splitting.subject import LoadedSubject, store_subject, with_one_length
from .applicability import applicable_conditions, caveats_on_simulated_trials
from .description import describe_components
from .grid import Grid
from .keys import library_versions
from .repeats import find_blocks, find_repeats
from .views import Views, control_conditions

# Yields the items of a list while showing a progress bar with a title, after any notice.
Tracker = Callable[[Sequence[Any], str, str | None], Iterable[Any]]
# Added to a study that has donors but no augmentation that uses them.
_WITH_DONORS = "whiten+spectral-surrogate+subject-transfer"


@dataclass
class OutsideDonors:
    """Subjects of another dataset, and which of them are donors to each subject of the study."""

    recordings: dict[str, LoadedSubject] = field(default_factory=dict)
    rows: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def load_outside_donors(
    data: Data, subjects: Mapping[str, LoadedSubject], scratch: Path, track: Tracker
) -> OutsideDonors:
    """Read the donors once for each trial format among the study's subjects."""
    donors, forms = OutsideDonors(), dict[Any, list[LoadedSubject]]()
    for one in subjects.values():
        form = (*one.info["ch_names"], one.info["sfreq"], one.n_times, *np.unique(one.y))
        forms.setdefault(form, []).append(one)
    settings = validate(Data, {**data.donor_options, "dataset": data.donors})
    for number, alike in enumerate(forms.values()):
        first = alike[0]
        like = Trials(np.load(first.file), first.y, first.info, tmin=first.tmin)
        source = DonorSource(settings, like)
        names = track(source.subjects, "Loading donors", source.download_notice())
        loaded = {name: source.load(name) for name in names}
        people = {name: trials for name, trials in loaded.items() if trials is not None}
        labels = {
            name: f"{name} of the donors{f' ({number + 1})' * (number > 0)}" for name in people
        }
        for name, trials in people.items():
            file = scratch / f"donor-{len(donors.recordings)}.npy"
            donors.recordings[labels[name]] = store_subject(labels[name], trials, file, first.tmin)
        everything = {name: np.arange(len(trials.y)) for name, trials in people.items()}
        for one in alike:
            kept = other_people(source, people, np.load(one.file), f"subject {one.subject}")
            donors.rows[one.subject] = {labels[name]: everything[name] for name in kept}
        donors.notices += [f"Donors: {len(people)} people of {source.name}.", *source.notices]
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
        self._study, self._user_transforms = study, transforms or {}
        self._user_models = models or {}
        chosen = choose_models(study, self._user_models)
        self._augmentations = choose_augmentations(study, self._user_transforms)
        has_own = any(model.is_decoder for model in chosen)
        if study.data.donors and not has_own and not any(a.transfers for a in self._augmentations):
            self._study = study = study.model_copy(
                update={"augmentations": [*study.augmentations, _WITH_DONORS]}
            )
            self._augmentations = choose_augmentations(study, self._user_transforms)
        pairs = [(model, augmentation) for model in chosen for augmentation in self._allowed(model)]
        if not pairs:
            raise ValueError("The study's [model] tables allow none of these augmentations.")
        self._source = open_source(study.data, study.preprocessing, dataset)
        as_read = study.preprocessing.model_copy(update={"standardize": self._source.standardize})
        settings = study.model_copy(update={"preprocessing": as_read})
        self.conditions = [
            Condition.of(model, augmentation, settings) for model, augmentation in pairs
        ]
        self._dataset = dataset
        self._notices = self._leave_out_what_needs_others()
        self._notices += [line for model in chosen for line in notices_of(model)]
        self._notices += _weight_decay_notice(study)
        self._compare_to = self._look_up_baselines()
        self._check_size(len(self._source.subjects))

    def plan(self, scratch: Path, device_type: str, track: Tracker) -> Plan:
        """Preprocess each subject into `scratch`, and list the fits."""
        source, subjects = self._source, self._load(scratch, track)
        self._leave_out_what_cannot_apply(subjects)
        splitter = self._choose_protocol(subjects)
        n_splits = sum(len(splitter.splits(subject, 0)) for subject in subjects)
        notices = [*splitter.notices, *source.notices, *self._notices]
        if not n_splits:
            raise ValueError(
                f"No subject has the sessions that {splitter.name} needs. {notices[0]}"
            )
        self._check_size(n_splits)
        outside = OutsideDonors()
        if self._study.data.donors and any(
            condition.augmentation.transfers for condition in self.conditions
        ):
            outside = load_outside_donors(self._study.data, subjects, scratch, track)
        everyone = {**subjects, **outside.recordings}
        views = Views(self._study, subjects, partial(self._read_again, scratch, track))
        seen = [(condition, views.of(condition)) for condition in self.conditions]
        analyses: dict[str, dict[str, Any]] = {}
        for control in control_conditions(self._study) if self._study.controls else ():
            try:
                seen.append((control, views.of(control)))
                analyses[control.model.control] = {
                    "is_within_study": views.is_within_study(control)
                }
            except ValueError as error:
                analyses[control.model.control] = {"left_out": str(error)}
        grids = [
            Grid(self._study, one, everyone | own, source.name, device_type) for one, own in seen
        ]
        needs_others = any(
            self._needs_others(condition.augmentation) for condition in self.conditions
        )
        others = {name: splitter.donors(name) if needs_others else {} for name in subjects}
        fits = [
            fit
            for subject, seed in product(subjects, range(self._study.seeds))
            for split in splitter.splits(subject, seed)
            for grid in grids
            for fit in grid.fits(split, seed, others[subject], outside.rows.get(subject, {}))
        ]
        first = next(iter(subjects.values()))
        notices += [*outside.notices, *_differing_subjects(first, subjects)]
        named = self._study.data.model_dump(include={"dataset", "donors"})
        about = {
            "study": self._study.model_dump(mode="json", fallback=repr),
            "dataset": source.name,
            "source": None if self._dataset else _from_anywhere(self._study.data.dataset),
            "paths": {key: _from_anywhere(name) for key, name in named.items() if name},
            **describe_components(self.conditions, self._user_models, self._user_transforms),
            "standardize": source.standardize,
            "tmin": first.tmin,
            "simulated": source.is_simulated,
            "protocol": splitter.name,
            "uses_budget": any(is_network(condition.model) for condition in self.conditions),
            "compare_to": self._baselines_that_run(),
            "controls": list(
                {
                    condition.model.name: None
                    for condition in self.conditions
                    if _is_control(condition)
                }
            ),
            "control_analyses": analyses,
            "varied": Variants(self._study.augmentation).curves(
                [a.name for a in self._augmentations]
            ),
            "classes": source.classes,
            "trial_shape": [first.info["nchan"], first.n_times],
            "sfreq": first.info["sfreq"],
            "device": device_type,
            "versions": {**library_versions(), "moabb": version("moabb")},
            "notices": notices,
            "caveats": [
                *(caveats_on_simulated_trials(self.conditions) if source.is_simulated else []),
                *dict.fromkeys(
                    notices_of(one.model)[-1] for one in self.conditions if one.model.is_online
                ),
            ],
            "repeats": find_repeats({id(fit.split): fit.split for fit in fits}.values(), everyone),
            "blocks": find_blocks(subjects.values()),
        }
        return Plan(fits, about)

    def _load(self, scratch: Path, track: Tracker) -> dict[str, LoadedSubject]:
        subjects: dict[str, LoadedSubject] = {}
        for name in track(
            self._source.subjects, "Loading subjects", self._source.download_notice()
        ):
            subject = store_subject(
                name, self._source.load(name), scratch / f"{len(subjects)}.npy", self._source.tmin
            )
            for option in (one for each in self._augmentations for one in each.options):
                option.check(subject.info, np.unique(subject.y), subject.n_times)
            for condition in self.conditions:
                condition.check(subject.info)
            subjects[subject.subject] = subject
        return with_one_length(subjects)

    def _read_again(
        self, scratch: Path, track: Tracker, preprocessing: Preprocessing
    ) -> dict[str, LoadedSubject]:
        """Read all channels of the same subjects with other preprocessing."""
        source = open_source(
            self._study.data.model_copy(update={"channels": None}), preprocessing, self._dataset
        )
        folder = Path(tempfile.mkdtemp(dir=scratch))
        names = enumerate(track(self._source.subjects, "Loading unfiltered trials", None))
        loaded = [
            store_subject(name, source.load(name), folder / f"{i}.npy", source.tmin)
            for i, name in names
        ]
        return with_one_length({one.subject: one for one in loaded})

    def _leave_out_what_needs_others(self) -> list[str]:
        """With one subject, drop the conditions that need others, provided that some remain."""
        names = [one.name for one in self._augmentations if self._needs_others(one)]
        if len(self._source.subjects) > 1 or not names:
            return []
        can_borrow = not self._study.data.donors and any(a.transfers for a in self._augmentations)
        hint = " --donors PhysionetMI gives subject-transfer some." if can_borrow else ""
        self._augmentations = [one for one in self._augmentations if one.name not in names]
        self.conditions = [
            condition for condition in self.conditions if condition.augmentation.name not in names
        ]
        if not any(condition.augmentation.steps for condition in self.conditions):
            raise ValueError(f"{names[0]} needs other subjects, but the study has only one.{hint}")
        return [f"Left out, for lack of other subjects: {', '.join(names)}.{hint}"]

    def _needs_others(self, augmentation: Augmentation) -> bool:
        return augmentation.needs_donors and not (
            augmentation.transfers and self._study.data.donors
        )

    def _leave_out_what_cannot_apply(self, subjects: Mapping[str, LoadedSubject]) -> None:
        self.conditions, notices = applicable_conditions(self.conditions, list(subjects.values()))
        self._notices += notices
        kept = [condition.augmentation.name for condition in self.conditions]
        self._augmentations = [one for one in self._augmentations if one.name in kept]

    def _choose_protocol(self, subjects: Mapping[str, LoadedSubject]) -> Splitter:
        leaning = [
            condition.model.name for condition in self.conditions if condition.model.is_adapter
        ]
        splitter = choose_protocol(self._study, subjects, bool(leaning))
        if leaning and not splitter.offers_others:
            raise ValueError(
                f"{leaning[0]} learns from other subjects: use --protocol calibration."
            )
        return splitter

    def _look_up_baselines(self) -> list[str]:
        return [found for name in self._study.compare_to for found in self._look_up_baseline(name)]

    def _look_up_baseline(self, name: str) -> list[str]:
        """Find an augmentation, a model, or a model with an augmentation."""
        if spelling(name) == spelling(OTHERS_ONLY):
            return [OTHERS_ONLY]
        try:
            return self._look_up(name)
        except ValueError as error:
            written, is_condition, chain = name.partition("/")
            try:
                study = self._study.model_copy(update={"models": [written.strip()]})
                names = [model.name for model in choose_models(study, self._user_models)]
            except ValueError:
                raise ValueError(f"In compare_to: {error} A model's name is allowed too.") from None
        return (
            [f"{n} / {one}" for n in names for one in self._look_up(chain)]
            if is_condition
            else names
        )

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


def _is_control(condition: Condition) -> bool:
    return any(condition.model.maker is maker for maker in CLASSICAL.values())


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


def _differing_subjects(first: LoadedSubject, subjects: Mapping[str, LoadedSubject]) -> list[str]:
    """Say which subjects' trials differ from those of the first, which the report describes."""

    def shape(one: LoadedSubject) -> str:
        return f"{one.info['nchan']} channels × {one.n_times} samples at {one.info['sfreq']:g} Hz"

    return [
        f"Subject {name} has {shape(one)}, unlike subject {first.subject}."
        for name, one in subjects.items()
        if shape(one) != shape(first)
    ]
