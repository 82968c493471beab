"""Train a scikit-learn classifier on the trials and on transformed copies of them."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import softmax
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline

from ..._core.arguments import derive_seed
from ..._core.confidence import log_of
from ..._core.devices import seeded_torch
from ..._core.trials import Trials
from ...models.band_power import BandPowerRatio
from ..catalog.augmentations import Augmentation
from ..catalog.components import defaults_of
from ..catalog.models import CLASSICAL
from ..parts import SplitPart, join
from ..settings import Training
from .context import FitContext, Predictor
from .trainer import SharedWork, Trainer
from .transforms import prepare, shared_transforms, transformed_copies


@dataclass
class TrainedEstimator:
    """Maps scaled trials to probabilities."""

    estimator: Any
    n_classes: int
    crop_size: int | None = None
    crop_stride: int | None = None
    is_flat: bool = False  # whether it needs a table, in which each sample is a feature

    def __call__(self, X: np.ndarray) -> np.ndarray:
        crops = self.features(X)
        if hasattr(self.estimator, "predict_proba"):
            probabilities = self.estimator.predict_proba(crops)
        else:
            probabilities = np.eye(self.n_classes)[self.estimator.predict(crops)]
        if len(crops) == len(X):
            return probabilities
        # As for a network, the crops' logits are averaged.
        logits = log_of(probabilities).reshape(len(X), -1, self.n_classes).mean(axis=1)
        return softmax(logits, axis=1)

    def features(self, X: np.ndarray) -> np.ndarray:
        """Return what the estimator is given: a row for each trial, or for each of its crops."""
        if self.crop_size is not None:
            crops = sliding_window_view(X, self.crop_size, axis=2)[:, :, :: self.crop_stride]
            X = crops.swapaxes(1, 2).reshape(-1, X.shape[1], self.crop_size)
        return X.astype(np.float64).reshape(len(X), -1) if self.is_flat else X.astype(np.float64)


class ScikitTrainer(Trainer):
    """Fits a classifier that takes one plain label a trial."""

    @staticmethod
    def accepts(maker: Any) -> bool:
        return hasattr(maker, "fit") or any(maker is known for known in CLASSICAL.values())

    def check(self, augmentation: Augmentation, info: mne.Info) -> None:
        if augmentation.acts_through_loss(info):
            raise ValueError(
                f"{augmentation.name} acts through a network's loss, but {self.model.name} takes "
                "one plain label a trial. Use it with a network."
            )

    def shared_work(self, augmentation: Augmentation, info: mne.Info) -> dict[str, SharedWork]:
        return shared_transforms(augmentation, info)

    def effort(self, n_trials: int, training: Training) -> float:
        return n_trials * training.vote_folds

    def train(
        self, augmentation: Augmentation, learn: SplitPart, valid: SplitPart, context: FitContext
    ) -> Predictor:
        learn, transforms = prepare(augmentation, learn, context)
        if transforms:
            n_copies = max(1, context.training.n_augmentation) * len(learn)
            learn = join(learn, transformed_copies(transforms, learn, n_copies, context))
        classes, codes = np.unique(learn.y, return_inverse=True)
        names = [str((context.class_names or {}).get(label, label)) for label in classes.tolist()]
        crops = self.crops(context.info["sfreq"])
        trained = TrainedEstimator(self._build(context, names), len(classes), *crops)
        X = trained.features(learn.X)
        codes = codes.repeat(len(X) // len(codes))
        with seeded_torch(context.seed), mne.use_log_level("error"):
            try:
                _fit(trained.estimator, X, codes, names, context)
            except ValueError as error:
                if "dim 3" not in str(error):
                    raise
                trained = replace(trained, is_flat=True)
                trained.estimator.fit(trained.features(learn.X), codes)
        return trained

    def _build(self, context: FitContext, class_names: list[str]) -> Any:
        maker, settings = self.model.maker, self.own_settings
        facts = {"sfreq": context.info["sfreq"], "ch_names": list(context.info["ch_names"])}
        if hasattr(maker, "fit") and not isinstance(maker, type):
            classifier = clone(maker).set_params(**settings)
        else:
            taken = {name: value for name, value in facts.items() if name in defaults_of(maker)}
            if maker is BandPowerRatio:
                taken |= {"classes": class_names, "tmin": context.tmin}
            classifier = maker(**taken | settings)
        facts["random_state"] = derive_seed(context.seed)
        unset = {
            name: facts[setting]
            for name, value in classifier.get_params().items()
            if value is None and (setting := name.rpartition("__")[2]) in facts
        }
        return classifier.set_params(**unset)


def _fit(
    estimator: Any, X: np.ndarray, codes: np.ndarray, names: list[str], context: FitContext
) -> None:
    """Fit an estimator, giving it the channels and the rate in a form that it takes."""
    if _reads_epochs(estimator):
        trials = Trials(X, np.array(names)[codes], context.info, tmin=context.tmin)
        estimator.fit(trials.to_epochs(), codes)
    elif "info" in inspect.signature(estimator.fit).parameters:
        estimator.fit(X, codes, info=context.info)
    else:
        estimator.fit(X, codes)


def _reads_epochs(estimator: Any) -> bool:
    """Return whether the trials go straight to one of this package's classifiers, as in a search."""
    if isinstance(estimator, Pipeline):
        return _reads_epochs(estimator.steps[0][1])
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return _reads_epochs(estimator.estimator)
    is_ours = any(
        kind.__module__.startswith("braindecode_aug.") for kind in type(estimator).__mro__
    )
    return is_ours and hasattr(estimator, "predict_proba")
