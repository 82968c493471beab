"""Turn a condition of a study into an estimator for the user to keep."""

import warnings
from collections.abc import Mapping
from typing import Any

from .._core.arguments import derive_seed
from ..adaptation.adapter import SubjectAdapter
from ..decoding.catalog.augmentations import Augmentation
from ..decoding.catalog.choice import Choice
from ..decoding.catalog.components import Component, defaults_of
from ..decoding.catalog.models import CROP_SETTINGS
from ..decoding.decoder import Decoder
from ..decoding.lookup import find_training
from ..decoding.trainers.network import NetworkTrainer
from .catalog import choose_augmentations, choose_models
from .fitting.adapter import AdapterTrainer
from .fitting.decoder import DecoderTrainer, build_decoder
from .fitting.fit import trainer_for
from .studies.settings import Settings


def estimator_for(
    about: Mapping[str, Any],
    condition: Mapping[str, Any],
    seed: int | None,
    own: Mapping[str, Mapping[str, Any]],
) -> Decoder | SubjectAdapter:
    """Make the estimator of a condition. `own` holds the user's "models" and "transforms"."""
    names = {"models": [condition["model"]], "augmentations": [condition["augmentation"]]}
    study = Settings(**{**about["study"], **names})
    try:
        (model,) = choose_models(study, own["models"])
        (augmentation,) = choose_augmentations(study, own["transforms"])
    except ValueError as error:
        raise ValueError(
            f"{error} If the run used objects of your own, pass them again as models or transforms."
        ) from None
    trainer = trainer_for(model)
    if isinstance(trainer, AdapterTrainer):
        if isinstance(augmentation, Choice):
            raise ValueError(
                f"An adapter cannot choose. Name one of the candidates of {augmentation.name}."
            )
        steps = [_as_object(step, about["sfreq"]) for step in augmentation.transform_steps]
        return trainer.build().set_params(
            transforms=steps, random_state=seed and derive_seed(seed, 0)
        )
    if isinstance(trainer, DecoderTrainer):
        # In the study it was the first and only voter, with a seed of its own.
        decoder, seed = build_decoder(model), seed and derive_seed(seed, 0)
        augmentation = trainer.own_augmentation(bool(study.data.donors))
    else:
        steps = _steps(augmentation, condition.get("n_generated", 0), own["transforms"])
        settings = {**_preprocessing(study), **_windows(model.settings)}
        if isinstance(trainer, NetworkTrainer):
            settings |= _training(study, model)
        else:
            shared = ("n_augmentation", "validation", "vote_folds")
            settings |= study.training.model_dump(include=set(shared))
        table = _as_setting(model, trainer.own_settings, own["models"])
        decoder = Decoder(table, steps, **settings)
    if augmentation.needs_donors and decoder.donors is None:
        decoder.set_params(**_donors(study, about))
    return decoder if decoder.random_state is not None else decoder.set_params(random_state=seed)


def _as_setting(part: Component, settings: Mapping[str, Any], own: Mapping[str, Any]) -> Any:
    """Return a part's name or the user's object, in a table if it has settings of the study's."""
    use = own.get(part.base or part.name, part.base or part.name)
    return {"use": use, **settings} if part.base and settings else use


def _steps(augmentation: Augmentation, n_generated: int, own: Mapping[str, Any]) -> Any:
    if isinstance(augmentation, Choice):
        candidates = [_steps(one, 0, own) for one in augmentation.candidates]
        return {"choose": candidates, "folds": augmentation.folds}
    steps = [_as_setting(step, step.settings, own) for step in augmentation.steps]
    extra: dict[str, Any] = {}
    if n_generated:
        extra |= {"generated": int(n_generated), "keep_real": augmentation.keeps_real}
    if augmentation.n_augmentation is not None:
        extra["n_augmentation"] = augmentation.n_augmentation
    if extra and steps:
        last = steps[-1] if isinstance(steps[-1], dict) else {"use": steps[-1]}
        steps[-1] = {**last, **extra}
    return ("+".join(steps) or "none") if all(isinstance(one, str) for one in steps) else steps


def _as_object(step: Component, sfreq: float) -> Any:
    if not isinstance(step.maker, type):
        return step.maker
    rate = {"sfreq": sfreq} if "sfreq" in defaults_of(step.maker) else {}
    return step.maker(**rate | step.settings)


def _preprocessing(study: Settings) -> dict[str, Any]:
    settings = study.preprocessing.model_dump(exclude={"tmin", "tmax"})
    if settings["standardize"] == "moving":
        warnings.warn(
            "A decoder sees single windows, and so cannot use the study's moving standardisation. "
            "It scales each channel by the training trials.",
            stacklevel=4,
        )
        settings["standardize"] = "channel"
    return settings


def _windows(settings: Mapping[str, Any]) -> dict[str, Any]:
    window, stride = ({**CROP_SETTINGS, **settings}[key] for key in CROP_SETTINGS)
    return {"window": window, "stride": stride or window / 20} if window else {"window": None}


def _training(study: Settings, model: Component) -> dict[str, Any]:
    """Return the study's training settings, without those that a decoder has anyway."""
    training = study.training
    settings = training.model_dump(exclude={"epochs" if training.steps else "steps"})
    usual = find_training(model, {})
    implied = {name for name in ("steps", "lr") if getattr(usual, name) == getattr(training, name)}
    return {name: value for name, value in settings.items() if name not in implied}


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
