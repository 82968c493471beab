"""One fit: train a condition's estimator on a split's training set, and score it on the test set."""

import math
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import cohen_kappa_score

from .._core.bars import progress_as_lines
from .._core.cache import WorkCache, seconds_of
from .._core.confidence import expected_calibration_error, roc_auc
from .._core.filtering import band_of
from .._core.labels import encode_labels
from .._core.trials import Trials
from ..adaptation.adapter import SubjectAdapter
from ..adaptation.storage import from_bytes, to_bytes
from ..decoding.augmentations import Augmentation, Choice
from ..decoding.decoder import Decoder
from ..decoding.donors import donors_among
from ..decoding.fit import choose_augmentation
from ..generative.transfer.donors import Donors
from .estimators import Condition, for_pretraining
from .isolation import isolated
from .splitting.splitter import Split
from .splitting.subject import LoadedSubject

_MOST_EPOCHS = 1000  # that are stored of a training curve, evenly spaced
_LATEST_DONORS: dict[tuple[str, ...], Donors] = {}  # by their fingerprint and their names


@dataclass(frozen=True)
class Fit:
    """The unit of work: everything that decides one score."""

    key: str
    ingredients: dict[str, Any]  # the inputs of the key, under names that a user recognises
    condition: Condition
    split: Split
    recordings: dict[str, LoadedSubject]
    seed: int  # shared by the models and augmentations that are compared on the split
    row: dict[str, Any]  # its line in results.csv, without the scores
    # The key of each piece of work that it shares with other fits, and the results so far.
    shares: dict[str, str] = field(default_factory=dict)
    shared: dict[str, bytes] = field(default_factory=dict)
    checkpoints: dict[str, Path] = field(default_factory=dict)  # a folder for each of those keys
    keeps_model: bool = False
    progress_label: str | None = None  # starts the lines in which long work reports its progress

    def shared_keys(self) -> dict[str, str]:
        """Map the storage key of each piece of shared work to its name.

        The models of a vote share their pre-training, and have a key each for all other work.
        """
        return {
            f"{key}-{voter}": name
            for name, key in self.shares.items()
            for voter in range(1 if name == "pretraining" else self.condition.training.vote_folds)
        }


def run_fit(fit: Fit, signals: Mapping[str, Path | np.ndarray], device: str) -> dict[str, Any]:
    """Return the fit's scores or the cause of its failure, and under "shared" what others can reuse."""
    cache = WorkCache(fit.shares, fit.shared, fit.checkpoints, is_of_study=True)
    try:
        with isolated(), progress_as_lines(fit.progress_label):
            record = _train_and_score(fit, signals, device, cache)
    except Exception as error:  # Whatever a model raises, the other fits go on.
        record = {"error": f"{type(error).__name__}: {error}"}
    return {**record, "shared": cache.added}


def score(
    y: np.ndarray, predicted: np.ndarray, probabilities: np.ndarray
) -> dict[str, float | None]:
    """Compute accuracy, kappa, calibration error and ROC area from class indices and probabilities."""
    has_kappa = len(np.union1d(y, predicted)) > 1
    confidence, is_correct = probabilities[np.arange(len(y)), predicted], predicted == y
    return {
        "score": float(np.mean(is_correct)),
        "kappa": float(cohen_kappa_score(y, predicted)) if has_kappa else 0.0,
        "ece": expected_calibration_error(confidence, is_correct),
        "roc_auc": roc_auc(y, probabilities),
    }


def _train_and_score(
    fit: Fit, signals: Mapping[str, Path | np.ndarray], device: str, cache: WorkCache
) -> dict[str, Any]:
    split, condition = fit.split, fit.condition
    subjects = {name: _open(recording, signals[name]) for name, recording in fit.recordings.items()}
    test = subjects[split.subject][split.test]
    train_and_valid = test[:0].join(*(subjects[name][rows] for name, rows in split.train.items()))
    train_and_valid = replace(train_and_valid, target=split.subject, cache=cache)
    donors = _donors_of(fit, subjects)
    estimator, start = condition.estimator(fit.seed).set_params(device=device), time.perf_counter()
    if isinstance(estimator, SubjectAdapter):
        estimator, chosen = _fit_adapter(estimator, condition, train_and_valid, donors)
    else:
        estimator.set_params(donors=donors if estimator.donors is None else estimator.donors)
        chosen = estimator.fit(train_and_valid).augmentation_
    # A fit's time includes the shared work, so that it does not depend on its place in the queue.
    seconds = time.perf_counter() - start + sum(map(seconds_of, fit.shared.values()))

    classes, probabilities = estimator.classes_, _predict(estimator, condition, test)
    if not np.isfinite(probabilities).all():
        raise FloatingPointError("The model predicted NaN.")
    y, predicted = encode_labels(test.labels, classes), probabilities.argmax(axis=1)
    if getattr(estimator, "vote_folds", 1) > 1:
        predicted = encode_labels(_predict(estimator, condition, test, "predict"), classes)
    return {
        **score(y, predicted, probabilities),
        **({"chosen": chosen} if isinstance(condition.augmentation, Choice) else {}),
        "time": seconds,
        "classes": classes.tolist(),
        "rows": split.test.tolist(),
        "y_true": y.tolist(),
        "y_predicted": predicted.tolist(),
        "probabilities": probabilities.round(4).tolist(),
        "history": _history_of(estimator),
        **(_saved(estimator) if fit.keeps_model else {}),
    }


def _history_of(estimator: Decoder | SubjectAdapter) -> dict[str, list[float]]:
    """Return a network's training curves, averaged over the networks of a vote; none for others."""
    voters = estimator.fitted_.voters if isinstance(estimator, Decoder) else []
    if not (curves := [voter.history for voter in voters if voter.history]):
        return {}
    means = pd.concat(map(pd.DataFrame, curves)).groupby(level=0).mean().round(4)
    kept = means.iloc[:: -math.ceil(len(means) / _MOST_EPOCHS)].iloc[::-1]
    return {"epoch": (kept.index + 1).tolist(), **kept.to_dict("list")}


def _saved(estimator: Decoder | SubjectAdapter) -> dict[str, Any]:
    """Return the content of an estimator's file, or the reason why it cannot be saved."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            estimator.save(file := Path(folder, "model.npz"))
        except TypeError as error:
            return {"not_saved": str(error)}
        return {"saved": file.read_bytes()}


def _fit_adapter(
    wanted: SubjectAdapter, condition: Condition, train_and_valid: Trials, donors: Donors | None
) -> tuple[SubjectAdapter, str]:
    """Pre-train on the other subjects, and calibrate with exactly the study's augmentation."""

    def calibrated(augmentation: Augmentation, trials: Trials) -> SubjectAdapter:
        target, others = trials[trials.is_target], trials[~trials.is_target]
        content = trials.cache.of_voter(0).get(
            "pretraining",
            lambda: to_bytes(for_pretraining(wanted).fit(others, sessions=others.sessions)),
        )
        adapter = from_bytes(type(wanted), content, "A stored adapter", {"module": wanted.module})
        sources = donors or (donors_among([others], None) if augmentation.transfers else None)
        settings = {name: getattr(wanted, name) for name in ("alignment", "members", "device")}
        adapter.set_params(transforms=augmentation.transforms(trials.info, sources), **settings)
        return adapter.calibrate(target, sessions=target.sessions) if len(target) else adapter

    def predict(augmentation: Augmentation, train: Trials, test: Trials) -> np.ndarray:
        adapter = calibrated(augmentation, train)
        return adapter.classes_[_predict(adapter, condition, test).argmax(axis=1)]

    chosen = choose_augmentation(condition.augmentation, train_and_valid, predict)
    return calibrated(chosen, train_and_valid), chosen.name


def _predict(
    estimator: Any, condition: Condition, test: Trials, method: str = "predict_proba"
) -> np.ndarray:
    """Predict the test trials. An estimator that adapts to them starts each session afresh."""
    if not (condition.model.is_online or condition.model.adapts):
        return getattr(estimator, method)(test)
    found, names = [], np.asarray(test.sessions)
    for rows in np.split(np.arange(len(test)), np.flatnonzero(names[1:] != names[:-1]) + 1):
        estimator.reset()
        if condition.model.adapts:
            estimator.adapt(test[rows])
        found.append(getattr(estimator, method)(test[rows]))
    return np.concatenate(found)


def _donors_of(fit: Fit, subjects: Mapping[str, Trials]) -> Donors | None:
    """Return a fit's donors. They are cached, so consecutive fits preprocess them only once."""
    if not fit.split.donors:
        return None
    if (key := (fit.ingredients["the donors"], *fit.split.donors)) not in _LATEST_DONORS:
        _LATEST_DONORS.clear()
        sources = [subjects[name][rows] for name, rows in fit.split.donors.items()]
        _LATEST_DONORS[key] = donors_among(sources, None)
        _LATEST_DONORS[key].band = band_of(subjects[fit.split.subject].info)
    return _LATEST_DONORS[key]


def _open(own: LoadedSubject, signal: Path | np.ndarray) -> Trials:
    X = np.load(signal, mmap_mode="r") if isinstance(signal, Path) else signal
    subjects = np.full(len(X), own.subject)
    return Trials(X, own.y, own.info, subjects, tmin=own.tmin, sessions=own.sessions, unit=1.0)
