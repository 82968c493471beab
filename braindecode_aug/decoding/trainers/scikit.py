"""A scikit-learn classifier as a study's model."""

from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from ..._core.arguments import derive_seed
from ..._core.devices import seeded_torch
from ...models.band_power import BandPowerRatio
from ..catalog.augmentations import Augmentation
from ..catalog.components import defaults_of
from ..catalog.models import CLASSICAL
from ..parts import SplitPart, join
from ..settings import Training
from .context import FitContext, Predictor
from .trainer import SharedWork, Trainer
from .transforms import prepare, shared_transforms, transformed_copies


class ScikitTrainer(Trainer):
    """Fits a classifier to the trials and to transformed copies of them."""

    @staticmethod
    def accepts(maker: Any) -> bool:
        return hasattr(maker, "fit") or any(maker is known for known in CLASSICAL.values())

    def check(self, augmentation: Augmentation, info: mne.Info) -> None:
        if augmentation.acts_through_loss(info):
            raise ValueError(
                f"{augmentation.name} acts through a network's loss, but {self.model.name} takes "
                "one plain label a trial. Run them in separate studies."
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
        classifier = self._build(context, classes.tolist())
        shape: tuple[int, ...] = learn.X.shape[1:]
        with seeded_torch(context.seed):
            try:
                classifier.fit(learn.X.astype(np.float64), codes)
            except ValueError as error:
                if "dim 3" not in str(error):
                    raise
                shape = (-1,)  # It needs 2D input, so each sample becomes a feature.
                classifier.fit(learn.X.astype(np.float64).reshape(len(learn), -1), codes)

        def predict_proba(X: np.ndarray) -> np.ndarray:
            X = X.astype(np.float64).reshape(len(X), *shape)
            if hasattr(classifier, "predict_proba"):
                return classifier.predict_proba(X)
            return np.eye(len(classes))[classifier.predict(X)]

        return predict_proba

    def _build(self, context: FitContext, classes: list[str]) -> Any:
        maker, settings = self.model.maker, self.model.settings
        if hasattr(maker, "fit") and not isinstance(maker, type):
            classifier = clone(maker).set_params(**settings)
        elif maker is BandPowerRatio:
            facts = {"ch_names": context.info["ch_names"], "sfreq": context.info["sfreq"]}
            classifier = maker(**{"classes": classes, "tmin": context.tmin, **facts, **settings})
        else:
            rate = {"sfreq": context.info["sfreq"]} if "sfreq" in defaults_of(maker) else {}
            classifier = maker(**rate, **settings)
        unseeded = [
            name
            for name, value in classifier.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        classifier.set_params(**dict.fromkeys(unseeded, derive_seed(context.seed)))
        return classifier
