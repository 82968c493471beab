"""One fit: train on a split's training part, and score on its test part."""

import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from sklearn.metrics import cohen_kappa_score
from threadpoolctl import threadpool_limits

from ..._core.bars import progress_as_lines
from ..._core.confidence import expected_calibration_error, roc_auc
from ..._core.labels import encode_labels
from ...decoding.catalog.augmentations import Augmentation
from ...decoding.catalog.components import Component
from ...decoding.lookup import find_trainer
from ...decoding.parts import SplitPart, gather
from ...decoding.pipeline import Recipe, donors_among, vote
from ...decoding.settings import Training
from ...decoding.trainers.context import FitContext, Shared
from ...decoding.trainers.trainer import Trainer
from ...generative.transfer.donors import Donors
from ..splitting.splitter import Split
from ..splitting.subject import LoadedSubject
from .adapter import AdapterTrainer
from .allocator import retain_freed_memory
from .decoder import DecoderTrainer

# PyTorch's random state is global, so fits on different threads must not overlap.
_ONE_AT_A_TIME = threading.Lock()
_LATEST_DONORS: dict[tuple[str, ...], Donors] = {}  # by their fingerprint and their names


@dataclass(frozen=True)
class Fit:
    """The unit of work: everything that decides one score."""

    key: str
    ingredients: dict[str, Any]  # the inputs of the key, under names that a user recognises
    trainer: Trainer
    augmentation: Augmentation
    split: Split
    recordings: dict[str, LoadedSubject]
    training: Training
    standardize: str
    seed: int  # shared by the models and augmentations that are compared on the split
    row: dict[str, Any]  # its line in results.csv, without the scores
    # The key of each piece of work that it shares with other fits, and the results so far.
    shares: dict[str, str] = field(default_factory=dict)
    shared: dict[str, bytes] = field(default_factory=dict)
    checkpoints: dict[str, Path] = field(default_factory=dict)  # a folder for each of those keys
    progress_label: str | None = None  # starts the lines in which long work reports its progress

    @property
    def condition(self) -> tuple[str, str]:
        """The names of its model and augmentation. Fits that share them take about as long."""
        return self.trainer.model.name, self.augmentation.name

    def shared_keys(self) -> list[str]:
        """List the keys of its shared work, once for each network of a vote."""
        return [
            f"{key}-{n}" for key in self.shares.values() for n in range(self.training.vote_folds)
        ]


def run_fit(fit: Fit, signals: Mapping[str, Path | np.ndarray], device: str) -> dict[str, Any]:
    """Return the fit's scores or the cause of its failure, and under "shared" what others can reuse."""
    shared = Shared(fit.shared, fit.checkpoints)
    try:
        with _isolated(), _without_subnormals(), progress_as_lines(fit.progress_label):
            record = _train_and_score(fit, signals, device, shared)
    except Exception as error:  # Whatever a model raises, the other fits go on.
        record = {"error": f"{type(error).__name__}: {error}"}
    return {**record, "shared": shared.added}


def _train_and_score(
    fit: Fit, signals: Mapping[str, Path | np.ndarray], device: str, shared: Shared
) -> dict[str, Any]:
    subjects = {s: _open(recording, signals[s]) for s, recording in fit.recordings.items()}
    known, test = gather(subjects, fit.split.train), subjects[fit.split.subject][fit.split.test]
    tested = fit.recordings[fit.split.subject]
    lent = [subjects[name][rows] for name, rows in fit.split.donors.items()]
    context = FitContext(
        fit.training,
        tested.info,
        fit.seed,
        device,
        tested.subject,
        tested.tmin,
        n_generated=fit.row.get("n_generated", 0),
        donors=_donors_of(fit, lent) if lent and fit.augmentation.transfers else None,
        shared=shared,
        keys=fit.shares,
    )
    start = time.perf_counter()
    recipe = Recipe(fit.trainer, fit.augmentation, fit.standardize).chosen(known, context, lent)
    voters = recipe.train(known, context, lent)
    seconds = time.perf_counter() - start
    sessions = np.split(test.X, np.flatnonzero(test.sessions[1:] != test.sessions[:-1]) + 1)
    votes = np.array([np.concatenate(list(map(voter, sessions))) for voter in voters], np.float64)
    if not np.isfinite(votes).all():
        raise FloatingPointError("The model predicted NaN.")
    classes = np.unique(known.y)
    y = encode_labels(test.y, classes)
    return {
        **score(y, votes),
        **({} if recipe.augmentation is fit.augmentation else {"chosen": recipe.augmentation.name}),
        "time": seconds + shared.seconds_saved,
        "classes": classes.tolist(),
        "rows": fit.split.test.tolist(),
        "y_true": y.tolist(),
        "y_predicted": vote(votes).tolist(),
        "probabilities": votes.mean(axis=0).round(4).tolist(),
    }


def _donors_of(fit: Fit, lent: list[SplitPart]) -> Donors:
    """Return a fit's donors. They are cached, so consecutive fits preprocess them only once."""
    if (key := (fit.ingredients["the donors"], *fit.split.donors)) not in _LATEST_DONORS:
        tested = fit.recordings[fit.split.subject]
        _LATEST_DONORS.clear()
        _LATEST_DONORS[key] = donors_among(lent, tested.subject, tested.info)
    return _LATEST_DONORS[key]


def _open(recording: LoadedSubject, signal: Path | np.ndarray) -> SplitPart:
    X = np.load(signal, mmap_mode="r") if isinstance(signal, Path) else signal
    return SplitPart(X, recording.y, np.full(len(X), recording.subject), recording.sessions)


@contextmanager
def _isolated() -> Iterator[None]:
    """Run quietly on one thread, so that scores do not depend on how many fits run at once."""
    retain_freed_memory()
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        threads = torch.get_num_threads()
        try:
            with threadpool_limits(1):
                torch.set_num_threads(1)
                yield
        finally:
            torch.set_num_threads(threads)


@contextmanager
def _without_subnormals() -> Iterator[None]:
    """Round numbers below 1e-38 to zero on this thread, as many processors are slow with them.

    CropCat's weight decay takes half of EEGNet's and Deep4Net's weights there on 2b.
    """
    was_flushing = not torch.tensor(1e-40, dtype=torch.float32, device="cpu").mul(2).item()
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)


def score(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float | None]:
    """Compute accuracy, kappa, calibration error and ROC area from class indices and votes."""
    predicted = vote(probabilities)
    confidence = probabilities.mean(axis=0)[np.arange(len(y)), predicted]
    has_kappa = len(np.union1d(y, predicted)) > 1
    return {
        "score": float(np.mean(predicted == y)),
        "kappa": float(cohen_kappa_score(y, predicted)) if has_kappa else 0.0,
        "ece": expected_calibration_error(confidence, predicted == y),
        "roc_auc": roc_auc(y, probabilities.mean(axis=0)),
    }


# For estimators that bring their own preprocessing and training.
TRAINERS: list[type[Trainer]] = [DecoderTrainer, AdapterTrainer]


def trainer_for(model: Component) -> Trainer:
    """Choose the trainer of a model, which checks the model's settings."""
    kind = next((kind for kind in TRAINERS if kind.accepts(model.maker)), None)
    return find_trainer(model) if kind is None else kind(model)
