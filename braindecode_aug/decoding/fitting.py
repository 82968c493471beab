"""Fit a decoder's settings to a person's trials."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._core.arguments import NotApplicableError, check_choice, check_flag, check_number, check_seed
from .._core.classes import is_name, usual_class_name
from .._core.confidence import log_of
from .._core.devices import resolve_device
from .._core.labels import check_classes, class_names_of, encode_labels
from .._core.timing import start_after_cue, timed_from_cue
from .._core.trials import Trials
from ..generative.transfer.donors import Donors
from .calibration import choose_temperature
from .catalog.augmentations import Augmentation
from .catalog.choice import Choice
from .catalog.components import Component, may_not_apply
from .donors import as_parts, read_donors
from .frontend import Frontend, Stream
from .lookup import find_augmentation, find_model, find_trainer, find_training, steps_of
from .parts import SplitPart
from .pipeline import Recipe, Voter
from .settings import Training
from .trainers.context import FitContext
from .trainers.network import TrainedNetwork
from .windows import cut_windows, even_stride

_SUBJECT = "the subject"


@dataclass(frozen=True)
class Windowing:
    """The windows that a model sees, in samples at its rate."""

    size: int
    stride: int | None  # None spreads them evenly over each trial
    rate: float

    def logits(self, voters: list[Voter], X: np.ndarray) -> np.ndarray:
        """Average the logits of each trial's windows, (n_voters, n_trials, n_classes)."""
        windows = cut_windows(X, self.size, self.stride, self.rate)
        flat = windows.reshape(-1, *windows.shape[2:])
        logits = log_of(np.array([voter(flat) for voter in voters]))
        return logits.reshape(len(voters), *windows.shape[:2], -1).mean(axis=2)


@dataclass(frozen=True)
class Fitted:
    """All that a decoder has learned."""

    classes: np.ndarray
    columns: np.ndarray  # for each class, its column in the voters' probabilities
    frontend: Frontend
    windowing: Windowing
    voters: list[Voter]
    temperature: float
    augmentation: str

    def logits(self, X: np.ndarray) -> np.ndarray:
        """Map the frontend's trials to each voter's logits, (n_voters, n_trials, n_classes)."""
        first = self.voters[0]
        for transform in first.model.guards if isinstance(first.model, TrainedNetwork) else ():
            transform.check_test_trials(first.scaling(X))
        return self.windowing.logits(self.voters, X)[..., self.columns]


def fit_decoder(settings: Mapping[str, Any], trials: Trials) -> Fitted:
    """Train with the settings of a `Decoder`."""
    _check_settings(settings)
    check_classes(trials.labels, "Decoder", min_trials=2)
    model, has_donors = find_model(settings["model"]), settings["donors"] is not None
    augmentation = find_augmentation(settings["augmentation"], model, has_donors)
    _check_donors(augmentation, has_donors)
    training = find_training(model, {name: settings[name] for name in Training.model_fields})
    # A user's own objects and tables may refer to channels by position, and to labels as given.
    parts = [settings["model"], *steps_of(settings["augmentation"])]
    may_reorder = all(isinstance(part, str) for part in parts)

    frontend, own = _preprocess(settings, trials, may_reorder)
    donors = None
    if has_donors:
        donors = read_donors(settings["donors"], settings["donor_options"], own, frontend)
    classes = np.unique(own.labels)
    labels = _usual_labels(own, donors) if may_reorder else classes
    own = replace(own, y=labels[encode_labels(own.labels, classes)])

    windowing = _windowing(settings, own.X.shape[2], frontend.rate)
    subjects = np.full(len(own.X), _SUBJECT) if own.subjects is None else own.subjects.astype(str)
    known = SplitPart(own.X, own.labels, subjects, np.zeros(len(own.X), int))
    others = as_parts(donors, own) if donors and augmentation.pools else []
    context = FitContext(
        training,
        own.info,
        check_seed(settings["random_state"]),
        str(resolve_device(settings["device"])),
        subjects[0] if len(set(subjects)) == 1 else None,
        own.tmin or 0.0,
        own.class_names,
        max(augmentation.generated, default=0),
        donors,
        is_verbose=True,
        is_seeded=settings["random_state"] is not None,
    )
    trainer = find_trainer(_on_windows(model, windowing, own.X.shape[2]))
    for option in augmentation.options:
        trainer.check(option, own.info)
    augmentation.check(own.info, np.unique(labels), own.X.shape[2])
    options = tuple(_if_applicable(one, known, context) for one in augmentation.options)
    augmentation = (
        replace(augmentation, candidates=options)
        if isinstance(augmentation, Choice)
        else options[0]
    )
    recipe = Recipe(trainer, augmentation, settings["standardize"]).chosen(known, context, others)
    voters, temperature = recipe.train(known, context, others), 1.0
    if settings["calibrate"]:

        def logits(some: list[Voter], X: np.ndarray) -> np.ndarray:
            return windowing.logits(some, X).mean(axis=0)

        temperature = choose_temperature(recipe, known, context, others, voters, logits)
    for voter in voters:
        if isinstance(voter.model, TrainedNetwork):  # One window is predicted fastest on the CPU.
            voter.model.module, voter.model.device = voter.model.module.cpu(), "cpu"
    columns = encode_labels(labels, np.unique(labels))
    return Fitted(
        classes, columns, frontend, windowing, voters, temperature, recipe.augmentation.name
    )


def _check_settings(settings: Mapping[str, Any]) -> None:
    for name in ("window", "stride", "resample", "sfreq"):
        if settings[name] is not None:
            check_number(name, settings[name], 0.01)
    for name in ("fmin", "fmax"):
        check_number(name, settings[name], 0)
    if settings["fmax"] and settings["fmin"] >= settings["fmax"]:
        raise ValueError(f"fmin ({settings['fmin']:g}) must be below fmax ({settings['fmax']:g}).")
    if settings["resample"] and settings["fmax"] > settings["resample"] / 2:
        raise ValueError(
            f"fmax is {settings['fmax']:g} Hz, but a rate of {settings['resample']:g} Hz holds only "
            "half that rate. Raise resample, or set it to None."
        )
    check_choice("standardize", settings["standardize"], ("channel", "global", "none"))
    check_flag("calibrate", settings["calibrate"])


def _check_donors(augmentation: Augmentation, has_donors: bool) -> None:
    if augmentation.needs_donors and not has_donors:
        raise ValueError(f"{augmentation.name} needs other people's trials. Pass them as donors.")
    if has_donors and not augmentation.needs_donors:
        raise ValueError(
            f"donors have no effect with the augmentation {augmentation.name}. "
            "Add subject-transfer to it."
        )


def _preprocess(settings: Mapping[str, Any], trials: Trials, sort: bool) -> tuple[Frontend, Trials]:
    """Learn the frontend, and return it with the trials that the model is to learn from."""
    stream = _stream_of(trials, settings["sfreq"], settings["ch_names"])
    band = (float(settings["fmin"]), float(settings["fmax"] or math.inf))
    frontend, X = Frontend.learn(trials, stream, band, settings["resample"] or stream.sfreq, sort)
    info = mne.create_info(frontend.ch_names, frontend.rate, "eeg")
    if trials.info is not None:
        for channel, pick in zip(info["chs"], frontend.picks, strict=True):
            channel["loc"][:] = trials.info["chs"][pick]["loc"]
    with info._unlock():  # MNE sets these only when it filters its own containers.
        info["highpass"], info["lowpass"] = frontend.band[0], min(frontend.band[1], info["lowpass"])
    classes, codes = np.unique(trials.labels, return_inverse=True)
    names = np.array(class_names_of(classes.tolist(), settings["classes"], trials.class_names))
    tmin = start_after_cue(trials.tmin, trials.info, settings["cue"], "Decoder")
    facts = {"info": timed_from_cue(info, tmin), "tmin": None if trials.tmin is None else tmin}
    return frontend, replace(trials, X=X, event_names=names[codes], **facts)


def _stream_of(trials: Trials, sfreq: float | None, ch_names: Any) -> Stream:
    """Describe the trials by their own info, or else by the settings for arrays."""
    if trials.info is not None:
        return Stream.of(trials.info)
    if sfreq is None:
        raise ValueError(
            "An array does not say at which rate it was sampled. Pass Epochs, or fit(X, y, info=…), "
            "or Decoder(sfreq=…, ch_names=…). In MOABB's evaluations, set return_epochs=True."
        )
    if ch_names is not None and len(ch_names) != trials.X.shape[1]:
        raise ValueError(
            f"ch_names has {len(ch_names)} names, but X has {trials.X.shape[1]} channels."
        )
    return Stream(None if ch_names is None else list(ch_names), float(sfreq), (0.0, math.inf))


def _usual_labels(own: Trials, donors: Donors | None) -> np.ndarray:
    """Return a label for each class, such that the spelling of the classes cannot change the fit."""
    classes, known = np.unique(own.labels), own.class_names or {}
    usual = {label: usual_class_name(known.get(label, label)) for label in classes.tolist()}
    # Donors without names are paired with the labels as they are.
    are_named = all(is_name(one.labels.tolist()[0]) for one in (donors.people if donors else ()))
    is_clear = len(set(usual.values()) - {None}) == len(classes)
    return np.array(list(usual.values())) if is_clear and are_named else classes


def _windowing(settings: Mapping[str, Any], n_times: int, rate: float) -> Windowing:
    size = min(n_times, round((settings["window"] or n_times / rate) * rate))
    return Windowing(size, settings["stride"] and max(1, round(settings["stride"] * rate)), rate)


def _on_windows(model: Component, windowing: Windowing, n_times: int) -> Component:
    """Let a model train on the windows of each trial."""
    size, rate = windowing.size, windowing.rate
    if size == n_times:
        return model
    stride = windowing.stride or even_stride(n_times, size)
    crops = {"crop_seconds": size / rate, "crop_stride_seconds": stride / rate}
    return replace(model, settings={**model.settings, **crops})


def _is_partial(step: Component) -> bool:
    """Return whether a step leaves some trials as they are, so that training makes sense without it."""
    return step.resolved_settings["probability"] < 1


def _if_applicable(
    augmentation: Augmentation, known: SplitPart, context: FitContext
) -> Augmentation:
    """Leave out, with a warning, each named step that cannot work on such recordings."""
    kept = []
    for step in augmentation.steps:
        try:
            if isinstance(step.maker, type) and may_not_apply(step) and _is_partial(step):
                (transform,) = replace(augmentation, steps=(step,)).transforms(context.info)
                with warnings.catch_warnings(action="ignore"):  # The real fit will give them.
                    transform.fit(context.trials(known))
            kept.append(step)
        except NotApplicableError as error:
            warnings.warn(f"The decoder goes on without {step.name}. {error}", stacklevel=4)
    return replace(augmentation, steps=tuple(kept))
