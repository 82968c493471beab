"""Train a network, augmenting batch by batch."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import torch
from skorch.callbacks import Callback, LRScheduler

from ..._core.labels import encode_labels
from ...models.preparation import show_trials, wants_trials
from ...training.classifier import AugmentedEEGClassifier
from ...training.dataset import EncodedDataset
from ...training.epoch_choice import KeepBestEpoch
from ...training.signal import SignalFormat
from ...training.steps import average_over_crops, raise_if_interrupted
from ..catalog.augmentations import Augmentation
from ..parts import SplitPart, join
from ..settings import Training, n_epochs
from .context import FitContext, Predictor
from .trainer import SharedWork, Trainer
from .transforms import prepare, shared_transforms

OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
_AT_ONCE = 32  # trials in prediction


@dataclass
class TrainedNetwork:
    """Maps scaled trials to probabilities."""

    module: torch.nn.Module
    signal: SignalFormat  # that it was built for
    outputs: np.ndarray  # the output that stands for each class
    crop_size: int | None = None
    crop_stride: int | None = None
    device: str = "cpu"
    guards: list[Any] = field(default_factory=list)  # the transforms that look for leaks

    @torch.no_grad()
    def __call__(self, X: np.ndarray) -> np.ndarray:
        batches = torch.from_numpy(np.require(X, np.float32, ["C", "W"])).split(_AT_ONCE)
        logits = torch.cat([self._trial_logits(batch.to(self.device)).cpu() for batch in batches])
        return logits[:, self.outputs].softmax(dim=1).numpy()

    def _trial_logits(self, X: torch.Tensor) -> torch.Tensor:
        if self.crop_size is None:
            return self._logits(X)
        return average_over_crops(self._logits, {"x": X}, self.crop_size, self.crop_stride)

    def _logits(self, X: torch.Tensor) -> torch.Tensor:
        outputs = self.module(X)
        logits = outputs[0] if isinstance(outputs, tuple) else outputs
        return logits.mean(dim=2) if logits.ndim == 3 else logits


class NetworkTrainer(Trainer):
    """Trains a PyTorch module, augmenting batch by batch."""

    @staticmethod
    def accepts(maker: Any) -> bool:
        return callable(maker) or isinstance(maker, str)

    def check(self, augmentation: Augmentation, info: mne.Info) -> None:
        """Accept any augmentation."""

    def shared_work(self, augmentation: Augmentation, info: mne.Info) -> dict[str, SharedWork]:
        work = shared_transforms(augmentation, info)
        if dominance := augmentation.dominance():
            work["scores"] = SharedWork([dominance.scorer, dominance.n_epochs])
        return work

    def effort(self, n_trials: int, training: Training) -> float:
        if training.steps is not None:
            return training.steps * training.batch_size * training.vote_folds
        passes = max(1, training.vote_folds - 1) * (1 - training.validation)
        return n_trials * passes * training.epochs

    def train(
        self, augmentation: Augmentation, learn: SplitPart, valid: SplitPart, context: FitContext
    ) -> Predictor:
        target = learn[learn.subjects == context.subject]
        learn, transforms = prepare(augmentation, learn, context)
        callbacks = _callbacks(augmentation, learn, valid, context)
        if len(target):
            callbacks.append(_ShowTarget(target))

        def split(trials: EncodedDataset, y: Any) -> tuple[EncodedDataset, EncodedDataset]:
            return trials.take(range(len(learn))), trials.take(range(len(learn), len(trials)))

        training, (crop_size, crop_stride) = context.training, self.crops(context.info["sfreq"])
        network = AugmentedEEGClassifier(
            self.model.maker,
            transforms,
            n_augmentation=training.n_augmentation if transforms else 0,
            random_state=context.seed,
            n_steps=training.steps,
            max_epochs=n_epochs(training),
            batch_size=training.batch_size,
            optimizer=OPTIMIZERS[training.optimizer],
            lr=training.lr,
            optimizer__weight_decay=training.weight_decay,
            train_split=split if len(valid) else None,
            callbacks=callbacks,
            callbacks__valid_acc=None,
            callbacks__print_log=None,
            device=context.device,
            verbose=0,
            crop_size=crop_size,
            crop_stride=crop_stride,
            **{f"module__{key}": value for key, value in self.own_settings.items()},
        )
        both = join(learn, valid)
        network.fit(context.epochs(both.X), both.y, subjects=both.subjects)
        raise_if_interrupted(network.history, network.max_epochs)
        return TrainedNetwork(
            network.module_.eval(),
            network.signal_,  # type: ignore[arg-type]
            encode_labels(np.unique(learn.y), network.classes_),
            crop_size,
            crop_stride,
            context.device,
            [one for one in transforms if getattr(one, "looks_for_leaks", False)],
        )


def _callbacks(
    augmentation: Augmentation, learn: SplitPart, valid: SplitPart, context: FitContext
) -> list[Any]:
    training, epochs = context.training, n_epochs(context.training)
    callbacks: list[Any] = augmentation.callbacks()
    if training.schedule == "cosine":
        callbacks.append(LRScheduler("CosineAnnealingLR", T_max=epochs))
    if len(valid):
        callbacks.append(KeepBestEpoch(after=int(training.best_after * epochs)))
    if dominance := augmentation.dominance():
        scores = context.once(
            "scores",
            lambda: dominance.score(context.epochs(learn.X), learn.y, context.seed, context.device),
        )
        callbacks.append(dominance.callback(scores, epochs))
    return callbacks


class _ShowTarget(Callback):
    """Call a network's ``learn_from_trials`` with the tested subject's real trials."""

    def __init__(self, target: SplitPart) -> None:
        self.target = target

    def on_train_begin(self, net: Any, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        if wants_trials(net.module_):
            trials = net.get_dataset(self.target.X, self.target.y)
            show_trials(net.module_, trials.X.numpy(), trials.y.numpy())
