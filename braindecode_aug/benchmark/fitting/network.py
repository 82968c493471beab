"""Train a study's network on a training part."""

from typing import Any

import torch
from skorch.callbacks import LRScheduler

from ...training.classifier import AugmentedEEGClassifier
from ...training.dataset import EncodedDataset
from ...training.epoch_choice import KeepBestEpoch
from ..catalog.components import Component
from ..catalog.dominance import Dominance
from ..catalog.models import CROP_SETTINGS
from ..splitting.parts import SplitPart, join
from .context import FitContext, Predictor

_OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}


def train_network(
    model: Component,
    transforms: list[Any],
    dominance: Dominance | None,
    learn: SplitPart,
    valid: SplitPart,
    context: FitContext,
) -> Predictor:
    """Train on `learn`, choosing the epoch on `valid` if it has trials; return predict_proba."""
    training = context.training
    callbacks: list[Any] = []
    if training.schedule == "cosine":
        callbacks.append(LRScheduler("CosineAnnealingLR", T_max=training.epochs))
    if len(valid):
        callbacks.append(KeepBestEpoch(after=int(training.best_after * training.epochs)))
    if dominance is not None:
        scores = context.once(
            "scores",
            lambda: dominance.score(context.epochs(learn.X), learn.y, context.seed, context.device),
        )
        callbacks.append(dominance.callback(scores, training.epochs))

    def split(trials: EncodedDataset, y: Any) -> tuple[EncodedDataset, EncodedDataset]:
        return trials.take(range(len(learn))), trials.take(range(len(learn), len(trials)))

    settings = {**CROP_SETTINGS, **model.settings}
    crop_size, crop_stride = (
        round(settings.pop(key) * context.info["sfreq"]) for key in CROP_SETTINGS
    )
    network = AugmentedEEGClassifier(
        model.maker,
        transforms,
        n_augmentation=training.n_augmentation if transforms else 0,
        random_state=context.seed,
        crop_size=crop_size or None,
        crop_stride=crop_stride or None,
        max_epochs=training.epochs,
        batch_size=training.batch_size,
        optimizer=_OPTIMIZERS[training.optimizer],
        lr=training.lr,
        optimizer__weight_decay=training.weight_decay,
        train_split=split if len(valid) else None,
        callbacks=callbacks,
        callbacks__valid_acc=None,
        callbacks__print_log=None,
        device=context.device,
        verbose=0,
        **{f"module__{key}": value for key, value in settings.items()},
    )
    both = join(learn, valid)
    network.fit(context.epochs(both.X), both.y, subjects=both.subjects)
    network._raise_if_interrupted()
    return network.predict_proba
