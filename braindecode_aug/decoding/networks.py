"""Train a network, augmenting batch by batch."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import torch
from sklearn.utils.class_weight import compute_class_weight
from skorch.callbacks import Callback, LRScheduler

from .._core.labels import encode_labels
from .._core.trials import Trials
from ..models.lookup import show_trials, wants_trials
from ..preprocessing import Preprocessor
from ..training.checks import raise_if_interrupted
from ..training.classifier import AugmentedEEGClassifier
from ..training.dataset import EncodedDataset
from ..training.epoch_choice import KeepBestEpoch
from .configuration import OPTIMIZERS, Configuration
from .ensemble import Voter, class_logits
from .settings import Training, n_epochs
from .transforms import prepare_transforms

CURVES = ("train_loss", "train_accuracy", "valid_loss", "valid_accuracy")


def train_network(
    config: Configuration, preprocessor: Preprocessor, train: Trials, valid: Trials
) -> Voter:
    """Train on the scaled trials `train`, and select the epoch on `valid` if it has any."""
    target, training = train[train.is_target], config.training
    train, transforms = prepare_transforms(config, train)

    def split(trials: EncodedDataset, y: Any) -> tuple[EncodedDataset, EncodedDataset]:
        return trials.take(range(len(train))), trials.take(range(len(train), len(trials)))

    crops: dict[str, Any] = {
        "crop_size": preprocessor.window,
        "crop_stride": preprocessor.stride_for(train.shape[2]),
    }
    network = AugmentedEEGClassifier(
        config.model.maker,
        transforms,
        n_augmentation=config.n_augmentation if transforms else 0,
        random_state=config.seed,
        n_steps=training.steps,
        max_epochs=n_epochs(training),
        batch_size=training.batch_size,
        optimizer=OPTIMIZERS[training.optimizer],
        lr=training.lr,
        optimizer__weight_decay=training.weight_decay,
        train_split=split if len(valid) else None,
        callbacks=[*_callbacks(config, train, valid), _ShowTarget(target)],
        callbacks__valid_acc=None,
        callbacks__print_log=None,
        device=config.device,
        verbose=0,
        criterion__weight=_class_weights(train.labels) if training.class_weight else None,
        **(crops if (preprocessor.window or math.inf) < train.shape[2] else {}),
        **{f"optimizer__{key}": value for key, value in training.optimizer_options.items()},
        **{f"module__{key}": value for key, value in config.model.settings.items()},
    ).fit(train.join(valid))
    raise_if_interrupted(network.history, network.max_epochs)
    columns = encode_labels(preprocessor.classes, network.classes_)
    guards = [one for one in transforms if getattr(one, "looks_for_leaks", False)]
    history = {name: network.history[:, name] for name in CURVES if name in network.history[-1]}
    # One window is predicted fastest on the CPU.
    module = network.module_.cpu().eval()
    return Voter(preprocessor, module, columns, guards=guards, history=history)


def rate_factor(training: Training, epoch: int) -> float:
    """Return the factor of the learning rate: a linear warm-up, and then the schedule."""
    if epoch < (warmup := training.warmup_epochs):
        return (epoch + 1) / warmup
    progress = (epoch - warmup) / max(1, n_epochs(training) - warmup)
    return (1 + math.cos(math.pi * progress)) / 2 if training.schedule == "cosine" else 1.0


def _class_weights(y: np.ndarray) -> torch.Tensor:
    return torch.tensor(compute_class_weight("balanced", classes=np.unique(y), y=y)).float()


def _callbacks(config: Configuration, train: Trials, valid: Trials) -> list[Any]:
    training, epochs = config.training, n_epochs(config.training)
    callbacks: list[Any] = [_RecordAccuracy(), *config.augmentation.callbacks()]
    if training.warmup_epochs:
        callbacks.append(LRScheduler("LambdaLR", lr_lambda=partial(rate_factor, training)))
    elif training.schedule == "cosine":
        callbacks.append(LRScheduler("CosineAnnealingLR", T_max=epochs))
    if len(valid):
        callbacks.append(KeepBestEpoch(after=int(training.best_after * epochs)))
    if dominance := config.augmentation.dominance():
        scores = train.cache.get(
            "scores", lambda: dominance.score(train, config.seed, config.device)
        )
        callbacks.append(dominance.callback(scores, epochs))
    return callbacks


class _RecordAccuracy(Callback):
    """Record each epoch's accuracy on the batches that the network has seen, at no further cost."""

    def on_epoch_begin(self, net: Any, **kwargs: Any) -> None:
        self._hits: dict[str, list[torch.Tensor]] = defaultdict(list)

    def on_batch_end(
        self, net: Any, batch: Any, training: bool, y_pred: Any, **kwargs: Any
    ) -> None:
        predicted = class_logits(y_pred).detach().argmax(dim=1)
        is_correct = predicted == batch[1].to(predicted.device)
        self._hits["train" if training else "valid"].append(is_correct)

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        for part, hits in self._hits.items():
            net.history.record(f"{part}_accuracy", torch.cat(hits).float().mean().item())


class _ShowTarget(Callback):
    """Call a network's ``learn_from_trials`` with the target subject's real trials."""

    def __init__(self, target: Trials) -> None:
        self.target = target

    def on_train_begin(self, net: Any, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        if len(self.target) and wants_trials(net.module_):
            trials = net.get_dataset(self.target)
            show_trials(net.module_, trials.X.numpy(), trials.y.numpy())
