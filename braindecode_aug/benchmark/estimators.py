"""The public estimator of each condition, which the benchmark scores and the user can keep."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
from sklearn.base import clone

from .._core.arguments import derive_seed, validate
from ..adaptation.adapter import SubjectAdapter
from ..datasets.settings import Preprocessing
from ..decoding.augmentations import Augmentation, Choice, check_model_takes, find_augmentation
from ..decoding.components import Component, defaults_of, find_model, is_network
from ..decoding.configuration import check_optimizer
from ..decoding.decoder import Decoder
from ..decoding.settings import Training
from ..decoding.transforms import shareable_transforms
from .catalog import Model, choose_augmentations, choose_models
from .settings import Settings

_OF_FINE_TUNING = {"augmentation", "alignment", "calibrate", *Training.model_fields}
# The training settings that also apply to models other than networks.
_FOR_ANY_MODEL = {"n_augmentation", "validation", "vote_folds", "class_weight"}


@dataclass(frozen=True)
class Condition:
    """A model with an augmentation, and the study's settings that apply to them."""

    model: Model
    augmentation: Augmentation
    preprocessing: Preprocessing
    training: Training
    channels: str | list[str] | None = None

    @classmethod
    def of(cls, model: Model, augmentation: Augmentation, study: Settings) -> "Condition":
        """Make a condition. The models `decoder` and `adapter` have their own scaling and training."""
        if model.is_adapter or model.is_decoder:
            unscaled = study.preprocessing.model_copy(update={"standardize": "none"})
            return cls(model, augmentation, unscaled, Training())
        in_epochs = {"steps": None} if "epochs" in model.training else {}
        table = study.training.model_dump() | in_epochs | model.training
        check_optimizer(training := validate(Training, table, f"[model.{model.name}.training] "))
        own = study.preprocessing.model_dump() | model.view
        channels = own.pop("channels", study.data.channels if model.view else None)
        if model.view.keys() - {"channels"} and own["standardize"] == "moving":
            own["standardize"] = "channel"  # Its trials are read without preprocessing.
        preprocessing = validate(Preprocessing, own, f"[model.{model.name}] ")
        return cls(model, augmentation, preprocessing, training, channels)

    @property
    def name(self) -> tuple[str, str]:
        """The names of its model and augmentation. Fits that share them take about as long."""
        return self.model.name, self.augmentation.name

    def generating(self, n_trials: int) -> "Condition":
        """Return the condition at one of the numbers of generated trials."""
        counts = (n_trials,) if n_trials else ()
        return replace(self, augmentation=replace(self.augmentation, generated=counts))

    def estimator(self, seed: int | None) -> Decoder | SubjectAdapter:
        """Make its unfitted estimator, without donors and without an adapter's transforms."""
        model, own = self.model, self.preprocessing
        if model.is_adapter or model.is_decoder:
            estimator = model.build()
            if seed is not None and (model.is_adapter or estimator.random_state is None):
                estimator.set_params(random_state=derive_seed(seed, 0))
            if model.is_decoder:  # It sees only what the study's filter passes.
                fmax = min(filter(None, (estimator.fmax, own.fmax)), default=0)
                estimator.set_params(fmin=max(estimator.fmin, own.fmin), fmax=fmax)
            return estimator
        training = self.training.model_dump(
            include=None if is_network(model) else _FOR_ANY_MODEL,
            exclude={"epochs" if self.training.steps else "steps"},
        )
        return Decoder(
            model.as_argument(),
            self.augmentation.as_argument(),
            model.window,
            random_state=seed,
            stride=model.stride,
            # Moving standardisation is applied by the reader.
            standardize="none" if own.standardize == "moving" else own.standardize,
            calibrate=False,
            reorder=False,
            channels=self.channels,
            alignment=model.alignment,
            **{key: value for key, value in model.view.items() if key in ("tmin", "tmax")},
            **own.model_dump(include={"fmin", "fmax", "resample"}),
            **training,
        )

    def check(self, info: mne.Info) -> None:
        """Raise an error for an augmentation that the model cannot take."""
        for option in self.augmentation.options:
            if not self.model.is_adapter:
                check_model_takes(option, self.model, info)
            elif option.generated or option.dominance():
                raise ValueError(
                    "The adapter takes transforms, but not dominance or generated trials."
                )
            elif option.whitens or option.pools:
                raise ValueError(
                    f"The adapter aligns and pools subjects by itself, so it cannot take {option.name}."
                )

    def shared_work(self, info: mne.Info) -> dict[str, Any]:
        """Map each piece of work that its fits can share to all the settings that decide it."""
        if isinstance(self.augmentation, Choice):  # Its inner fits share nothing.
            return {}
        if self.model.is_adapter:
            return {"pretraining": for_pretraining(self.model.build())}
        # A transform's probability does not affect what it learns.
        learns_from_target_alone = bool(self.augmentation.generated)
        work: dict[str, Any] = {
            name: [type(one), one.get_params() | {"probability": 1}, learns_from_target_alone]
            for name, one in shareable_transforms(self.augmentation, info).items()
        }
        if dominance := self.augmentation.dominance():
            work["scores"] = [dominance.scorer, dominance.n_epochs]
        used = own_augmentation(self.model, True) if self.model.is_decoder else self.augmentation
        work = {name: [settings, self.model.view] for name, settings in work.items()}
        if self.augmentation.needs_donors and used.pretraining:
            params = self.estimator(None).get_params(deep=False)
            relevant = {name: params[name] for name in params.keys() - _OF_FINE_TUNING}
            work["pretraining"] = [vars(used.pretraining), relevant]
        return work


def own_augmentation(model: Model, has_donors: bool) -> Augmentation:
    """Return the augmentation that the model `decoder` applies by itself; none for other models."""
    if not model.is_decoder:
        return Augmentation(())
    decoder = model.build()
    return find_augmentation(decoder.augmentation, find_model(decoder.model), has_donors)


def notices_of(model: Model) -> list[str]:
    """Return the notes that the report must show with a model's scores."""
    name, which = model.name, "all of a test session's" if model.adapts else "the earlier test"
    own = (
        f"{name} has its own augmentation and training, which [model.{name}] "
        "can change. It runs once, and is listed under the augmentation none."
    )
    seen = f"{name} has seen {which} trials, without their labels."
    return [own] * model.is_decoder + [seen] * (model.adapts or model.is_online)


def for_pretraining(adapter: SubjectAdapter) -> SubjectAdapter:
    """Reset the settings that do not affect pre-training, so that variants can share it."""
    alignment = "none" if adapter.alignment == "none" else "calibration"
    return clone(adapter).set_params(alignment=alignment, members=["pretrained"], transforms=None)


def estimator_of_run(
    about: Mapping[str, Any], row: Mapping[str, Any], seed: int | None, own: Mapping[str, Any]
) -> Decoder | SubjectAdapter:
    """Make the estimator of a row of results. `own` holds the user's "models" and "transforms"."""
    names = {"models": [row["model"]], "augmentations": [row["augmentation"]]}
    study = Settings(**about["study"] | names)
    try:
        (model,) = choose_models(study, own["models"])
        (augmentation,) = choose_augmentations(study, own["transforms"])
    except ValueError as error:
        raise ValueError(
            f"{error} If the run used objects of your own, pass them again as models or transforms."
        ) from None
    condition = Condition.of(model, augmentation, study).generating(int(row.get("n_generated", 0)))
    estimator = condition.estimator(seed)
    if isinstance(estimator, SubjectAdapter):
        if isinstance(augmentation, Choice):
            raise ValueError(
                "An adapter cannot select an augmentation. Name "
                f"one of the candidates of {augmentation.name}."
            )
        steps = [_as_object(step, about["sfreq"]) for step in augmentation.transform_steps]
        return estimator.set_params(transforms=steps)
    if condition.preprocessing.standardize == "moving":
        warnings.warn(
            "A decoder predicts single windows, so it cannot use the study's moving standardisation. "
            "It standardises each channel with the statistics of the training trials instead.",
            stacklevel=3,
        )
        estimator.set_params(standardize="channel")
    used = own_augmentation(model, bool(study.data.donors)) if model.is_decoder else augmentation
    if used.needs_donors and estimator.donors is None:
        estimator.set_params(**_donors(study, about))
    return estimator if model.is_decoder else estimator.set_params(calibrate=True)


def load_estimator(
    file: Path, about: Mapping[str, Any], name: str, own_models: Mapping[str, Any]
) -> Decoder | SubjectAdapter:
    """Load a fit's saved estimator, with the user's code that the file cannot hold."""
    row, own = {"model": name, "augmentation": "none"}, {"models": own_models, "transforms": {}}
    with warnings.catch_warnings(action="ignore"):
        unfitted = estimator_of_run(about, row, None, own)
    code = "module" if isinstance(unfitted, SubjectAdapter) else "model"
    return type(unfitted).load(file, **{code: getattr(unfitted, code)})


def _as_object(step: Component, sfreq: float) -> Any:
    if not isinstance(step.maker, type):
        return step.maker
    rate = {"sfreq": sfreq} if "sfreq" in defaults_of(step.maker) else {}
    return step.maker(**rate | step.settings)


def _donors(study: Settings, about: Mapping[str, Any]) -> dict[str, Any]:
    """Name the study's donors. `load_donors` leaves out the one whose trials are being fitted."""
    data = study.data
    if data.donors:
        return {"donors": data.donors, "donor_options": data.donor_options or None}
    options = data.model_dump(exclude_defaults=True, exclude={"dataset"})
    options.setdefault("subjects", about["subjects"])
    # None stands for a dataset that was given as an object. Fitting then asks for donors.
    source = about.get("source", data.dataset)
    return {"donors": source, "donor_options": options} if source else {}
