"""Fit a decoder: preprocess the trials, choose the augmentation, train the voters and calibrate."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedKFold, StratifiedShuffleSplit

from .._core.arguments import NotApplicableError, derive_seed
from .._core.labels import check_classes, class_names_of, encode_labels
from .._core.names import is_name, usual_class_name
from .._core.timing import timed_from_cue
from .._core.trials import Trials, with_info
from ..generative.transfer.donors import Donors
from ..generative.transfer.guards import OwnTrialsGuard
from ..preprocessing import Preprocessor
from ..spatial.whitening import whitening_matrix
from .alignment import latest_session, log_whitening, mean_log_covariance, whiten_sessions
from .augmentations import Augmentation, Choice, check_model_takes, steps_of
from .calibration import choose_temperature
from .classical import train_classifier
from .components import Component, is_network
from .configuration import Configuration
from .donors import donors_among, pooled_trials, read_donors
from .ensemble import Ensemble, Voter, logits_of, vote
from .networks import train_network
from .pretraining import labels_for, pretrain, read_pretrained
from .settings import Training
from .signal import learn_preprocessor
from .steps import Pretrain

Rows = tuple[np.ndarray, np.ndarray]  # to train on, and to validate on


def fit_decoder(settings: Mapping[str, Any], trials: Trials) -> Ensemble:
    """Train with the parameters of a `Decoder`."""
    trials, saved = with_info(trials, settings["sfreq"], settings["ch_names"]), None
    if settings["pretrained"] is not None:
        settings, saved = read_pretrained(settings, trials)
    config = Configuration.of(settings, trials)
    check_classes(trials.labels, "Decoder", min_trials=1 if trials.cache.is_of_study else 2)
    # A user's own objects and tables may refer to channels by position, and to labels as given.
    parts = [settings["model"], *steps_of(settings["augmentation"])]
    may_reorder = settings["reorder"] and all(isinstance(part, str) for part in parts)
    preprocessor, prepared = _preprocess(settings, trials, may_reorder)

    donors = settings["donors"]
    if donors is not None:
        donors = read_donors(donors, settings["donor_options"], prepared, preprocessor)
    labels = _usual_labels(prepared, donors) if may_reorder else preprocessor.classes
    labels = labels_for(saved, prepared, settings["pretrained"]) if saved else labels
    prepared = replace(prepared, y=labels[encode_labels(prepared.labels, preprocessor.classes)])
    for option in config.augmentation.options:
        check_model_takes(option, config.model, prepared.info)
        option.check(prepared.info, np.unique(labels), prepared.shape[2])
    window, stride = (
        settings[name] and max(1, round(settings[name] * preprocessor.rate))
        for name in ("window", "stride")
    )
    config = replace(
        config,
        window=min(window or prepared.shape[2], prepared.shape[2]),
        stride=stride,
        donors=donors,
        pooled=pooled_trials(donors, prepared) if donors and config.augmentation.pools else (),
        pretrained=saved.networks[0] if saved else None,
    )
    train, temperature, guards = prepared, 1.0, list[Any]()
    if step := config.augmentation.pretraining:
        config, guards = _pretrain(config, step, prepared)
        train = replace(prepared[prepared.is_target], cache=prepared.cache)
    if len(train):
        config, voters = _train_what_applies(config, train)
        if settings["calibrate"]:
            temperature = choose_temperature(config, train, voters, train_voters)
    else:  # Without trials of the subject, the pre-trained network is the model.
        scaling = Preprocessor.of(prepared, np.unique(labels), window=config.window, stride=stride)
        scaling = replace(scaling, whitening=log_whitening(prepared.X))
        voters = [Voter(scaling, config.pretrained, np.arange(len(labels)))]
    # A new session is aligned to the covariance that the models' whitening expects.
    latest = prepared.X
    if config.augmentation.pretraining:
        latest = latest_session(train) if len(train) else latest
        preprocessor = replace(preprocessor, reference=whitening_matrix(latest))
    if settings["alignment"] == "online" or not trials.cache.is_of_study:
        preprocessor = replace(preprocessor, log_reference=mean_log_covariance(latest))
    order = encode_labels(labels, np.unique(labels))
    voters = [
        replace(voter, columns=voter.columns[order], guards=voter.guards or guards)
        for voter in voters
    ]
    name = config.augmentation.name if len(train) else "pretrain"
    return Ensemble(preprocessor, voters, temperature, name, settings["model"] if saved else None)


def _pretrain(
    config: Configuration, step: Pretrain, prepared: Trials
) -> tuple[Configuration, list[Any]]:
    """Pre-train on the donors' sessions and on any other subjects among the trials.

    Also returns a guard, which warns if the donors hold the subject's training or test trials.
    """
    sessions = config.pooled or (pooled_trials(config.donors, prepared) if config.donors else ())
    target, rest, guards = prepared.X[prepared.is_target], prepared[~prepared.is_target], []
    if config.looks_for_leaks and sessions and len(target):
        names = [np.asarray(session.subjects)[0] for session in sessions]
        guards.append(OwnTrialsGuard(names, [session.X for session in sessions], target))
        guards[0].check(target, "the decoder is fitted to")
    if config.pretrained is None:
        others = [*sessions, rest] if len(rest) else sessions
        config = replace(config, pretrained=pretrain(config, step, prepared, others))
    return replace(config, donors=config.donors or donors_among([rest], None)), guards


def train_voters(config: Configuration, prepared: Trials) -> list[Voter]:
    """Scale the trials and train a model, once for each vote."""
    voters = []
    for number, split in enumerate(_inner_splits(prepared.labels, config.training, config.seed)):
        trials = replace(prepared, cache=prepared.cache.of_voter(number))
        seeded = replace(config, seed=derive_seed(config.seed, number))
        voters.append(_train_voter(seeded, trials, split))
    return voters


def _train_voter(config: Configuration, trials: Trials, split: Rows) -> Voter:
    augmentation, train, valid = config.augmentation, trials[split[0]], trials[split[1]]
    train = replace(train.join(*config.pooled) if augmentation.pools else train, cache=trials.cache)
    classes = np.unique(trials.labels)
    scaling = Preprocessor.of(train, classes, window=config.window, stride=config.stride)
    if step := augmentation.pretraining:  # Later trials are whitened as the latest session is.
        scaling = replace(scaling, whitening=log_whitening(latest_session(train[train.is_target])))
        train = whiten_sessions(train)
        config = replace(config, model=Component(config.model.name, config.pretrained))
    else:
        scaling = scaling.with_scaling(train.X, config.standardize, augmentation.whitens)
        train = replace(train, X=scaling.scale(train.X))
    if augmentation.transfers and config.donors is None:
        config = replace(config, donors=donors_among([train], train.target))
    train_model = train_network if is_network(config.model) else train_classifier
    voter = train_model(config, scaling, train, replace(valid, X=scaling.scale(valid.X)))
    return (
        replace(voter, model=[config.pretrained, voter.model]) if step and step.ensemble else voter
    )


def choose_augmentation(
    choice: Augmentation,
    prepared: Trials,
    predict: Callable[[Augmentation, Trials, Trials], np.ndarray],
) -> Augmentation:
    """Return the candidate with the best cross-validated accuracy; a tie goes to the earlier.

    `predict` trains with a candidate on some trials, and returns the labels that it gives others.
    """
    if not isinstance(choice, Choice):
        return choice
    n_correct = np.zeros(len(choice.candidates), int)
    for rows, held_out in _folds_for_choosing(prepared, choice.folds):
        for number, candidate in enumerate(choice.candidates):
            with warnings.catch_warnings(action="ignore"):  # The winner's own fit gives them.
                predicted = predict(candidate, prepared[rows], prepared[held_out])
            n_correct[number] += (predicted == prepared.labels[held_out]).sum()
    return choice.candidates[n_correct.argmax()]


def _preprocess(
    settings: Mapping[str, Any], trials: Trials, sort: bool
) -> tuple[Preprocessor, Trials]:
    """Learn the preprocessing, and return it with the trials that the models are to learn from."""
    preprocessor, X = learn_preprocessor(trials, settings, sort)
    classes, codes = np.unique(trials.labels, return_inverse=True)
    names = np.array(class_names_of(classes.tolist(), settings["classes"], trials.class_names))
    tmin = preprocessor.span[0]  # type: ignore[index]
    subjects = np.full(len(X), "1") if trials.subjects is None else trials.subjects.astype(str)
    return preprocessor, replace(
        trials,
        X=X,
        info=timed_from_cue(preprocessor.output_info(), tmin),
        subjects=subjects,
        windows=None,
        event_names=names[codes],
        tmin=tmin,
        sessions=np.zeros(len(X), int) if trials.sessions is None else trials.sessions,
        unit=1.0,
        target=trials.target or (subjects[0] if len(set(subjects)) == 1 else None),
    )


def _train_what_applies(
    config: Configuration, prepared: Trials
) -> tuple[Configuration, list[Voter]]:
    """Choose and train. Leave out, with a warning, a step that cannot work on such recordings."""

    def predict(candidate: Augmentation, train: Trials, test: Trials) -> np.ndarray:
        voters = train_voters(replace(config, augmentation=candidate, is_verbose=False), train)
        return np.unique(train.labels)[vote(logits_of(voters, test.X))]

    try:
        best = choose_augmentation(config.augmentation, prepared, predict)
        chosen = replace(config, augmentation=best)
        return chosen, train_voters(chosen, prepared)
    except NotApplicableError as error:
        # Training makes sense without a step only if that leaves some trials as they are.
        steps = [step for step in config.augmentation.steps if step.maker is error.method]
        if not steps or any(step.resolved_settings["probability"] == 1 for step in steps):
            raise
        warnings.warn(f"The decoder runs without {steps[0].name}. {error}", stacklevel=4)
    rest = config.augmentation.without(steps[0].maker)
    return _train_what_applies(replace(config, augmentation=rest), prepared)


def _usual_labels(own: Trials, donors: Donors | None) -> np.ndarray:
    """Return a label for each class, such that the spelling of the classes cannot change the fit."""
    classes, names = np.unique(own.labels), own.class_names or {}
    usual = {label: usual_class_name(names.get(label, label)) for label in classes.tolist()}
    # Donors without names are paired with the labels as they are.
    are_named = all(is_name(one.labels.tolist()[0]) for one in (donors.people if donors else ()))
    is_clear = len(set(usual.values()) - {None}) == len(classes)
    return np.array(list(usual.values())) if is_clear and are_named else classes


def _inner_splits(y: np.ndarray, training: Training, seed: int) -> list[Rows]:
    """Split a training set into training and validation rows, once for each voting network."""
    if training.vote_folds > 1:
        splitter = StratifiedKFold(training.vote_folds, shuffle=True, random_state=seed)
    elif training.validation:
        splitter = StratifiedShuffleSplit(1, test_size=training.validation, random_state=seed)
    else:
        return [(np.arange(len(y)), np.arange(0))]
    return list(splitter.split(y, y))


def _folds_for_choosing(prepared: Trials, n_folds: int) -> list[Rows]:
    """Split a training set into rows to train on and rows to judge by, like its outer split.

    The judging rows are the tested subject's. If it has none of theirs, they are whole other people.
    """
    rows, own = np.arange(len(prepared)), np.flatnonzero(prepared.is_target)
    if not len(own) and (n_people := len(np.unique(np.asarray(prepared.subjects)))) > 1:
        return list(GroupKFold(min(n_folds, n_people)).split(rows, groups=prepared.subjects))
    own = own if len(own) else rows
    if (fewest := np.unique(prepared.labels[own], return_counts=True)[1].min()) < max(n_folds, 3):
        raise ValueError(
            f"Choosing by {n_folds} folds needs {max(n_folds, 3)} training trials per class, but one has "
            f"{fewest}."
        )
    # Folds that are not shuffled show some of the drift that later trials will have.
    parts = StratifiedKFold(n_folds).split(own, prepared.labels[own])
    return [(np.setdiff1d(rows, own[held_out]), own[held_out]) for _, held_out in parts]
