"""The classifier's inner workings: how batches are made, passed to the network and scored."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from skorch import NeuralNet
from skorch.callbacks import PassthroughScoring
from skorch.dataset import ValidSplit
from skorch.utils import to_numpy
from torch import Tensor

from .._core.trials import check_trials
from ..models.preparation import show_trials, wants_trials
from ..spatial.whitening import whitening_matrix
from ..transforms.batch import is_triple
from ..transforms.chain import fit_transform_to, learns
from .dataset import EncodedDataset, is_encoded, split_by_trial
from .live_settings import LiveSettings
from .loader import TrialLoader
from .loss import MixedCrossEntropyLoss
from .reading import MarkedLoader, looping, read_batch, read_dataset, trials_in
from .settings import MIXED_LABELS_ADVICE, OUR_LOADERS
from .signal import SignalFormat


class AugmentedLoop(LiveSettings):
    """skorch's hooks, filled in so that every way to the network treats trials alike."""

    signal_: SignalFormat | None = None
    whiten = False
    is_looping_ = False
    learned_from_: str | None  # a fingerprint of the trials that the transforms were fitted to

    def get_dataset(self, X: Any, y: Any = None) -> EncodedDataset:
        return read_dataset(self, X, y)

    def get_split_datasets(self, X: Any, y: Any = None, **fit_params: Any) -> tuple[Any, Any]:
        train, valid = self._split(self._labelled(X, y), fit_params)
        # Whatever learns is fitted here, where the validation part has been set aside.
        if self.whiten and self.signal_ and self.signal_.whitening is None:
            self.signal_ = replace(self.signal_, whitening=whitening_matrix(train.in_parts()))
            train, valid = self.get_dataset(train), valid and self.get_dataset(valid)
        learners = list(filter(learns, self.transforms_))
        if learners or wants_trials(self.module_):
            self._teach(learners, train.in_memory())
        return train, valid

    def get_iterator(self, dataset: Any, training: bool = False, drop_index: bool = True) -> Any:
        if "device" in self.assigned_:
            self.set_params(device=self.device)
        dataset = self.get_dataset(dataset)
        role = "iterator_train" if training else "iterator_valid"
        if getattr(self, role) in OUR_LOADERS:
            loader = TrialLoader(dataset, **self._loader_options(role, len(dataset)))
        else:
            loader = super().get_iterator(dataset, training=training, drop_index=False)
        return MarkedLoader(self, loader, is_regression=False) if drop_index else loader

    def infer(self, x: Any, **fit_params: Any) -> Any:
        inputs = dict(x) if isinstance(x, Mapping) else {"x": x}
        inputs["x"] = read_batch(self, inputs["x"])
        if self.crop_size is None:
            return super().infer(inputs if isinstance(x, Mapping) else inputs["x"], **fit_params)
        crops = self._crops(torch.as_tensor(inputs.pop("x")))
        flat: Any = crops.flatten(0, 1)
        if inputs:
            flat = {"x": flat} | {
                k: v.repeat_interleave(crops.shape[1], 0) for k, v in inputs.items()
            }
        return super().infer(flat, **fit_params).unflatten(0, crops.shape[:2]).mean(dim=1)

    def get_loss(self, y_pred: Any, y_true: Any, *args: Any, **kwargs: Any) -> Tensor:
        try:
            return super().get_loss(y_pred, y_true, *args, **kwargs)
        except (TypeError, AttributeError, ValueError, RuntimeError) as error:
            if not is_triple(y_true) or isinstance(self.criterion_, MixedCrossEntropyLoss):
                raise
            raise ValueError(
                f"The criterion {type(self.criterion_).__name__} failed on the (y_a, y_b, lam) of a "
                f"label mixer. {MIXED_LABELS_ADVICE}"
            ) from error

    def run_single_epoch(
        self, iterator: Any, training: bool, prefix: str, step_fn: Any, **fit_params: Any
    ) -> None:
        if iterator is None:
            return
        records = []
        for batch in iterator:
            self.notify("on_batch_begin", batch=batch, training=training)
            with looping(self):
                step = step_fn(batch, **fit_params)
            # Reading a loss on a GPU waits for it, so those are read when the epoch ends.
            loss = step["loss"].detach()
            self.history.record_batch(f"{prefix}_loss", loss.item() if loss.is_cpu else loss)
            self.history.record_batch(f"{prefix}_batch_size", len(trials_in(batch[0])))
            records.append(self.history[-1]["batches"][-1])
            # Scoring callbacks understand one label a trial.
            X, y = batch
            plain = (X, y[0] if is_triple(y) else y)
            self.notify("on_batch_end", batch=plain, training=training, **step)
        self.history.record(f"{prefix}_batch_count", len(records))
        for record in records:
            record[f"{prefix}_loss"] = float(record[f"{prefix}_loss"])
            if not math.isfinite(record[f"{prefix}_loss"]):
                raise FloatingPointError(
                    f"The {prefix} loss became {record[f'{prefix}_loss']} in epoch "
                    f"{len(self.history)}. Lower lr, or check the scale of the trials."
                )

    def predict_with_window_inds_and_ys(self, dataset: Any) -> dict[str, np.ndarray]:
        encoded = self.get_dataset(dataset)
        if encoded.windows is None:
            raise ValueError(
                "This needs a braindecode dataset of windows, which tells their trials."
            )
        labels = (
            encoded.y
            if is_encoded(dataset)
            else check_trials(dataset, may_be_lazy=True, any_targets=True).y
        )
        number, _, stop = encoded.windows.numpy().T
        return {
            "preds": to_numpy(self.forward(encoded)),
            "i_window_in_trials": number,
            "i_window_stops": stop,
            "window_ys": np.asarray(labels),
        }

    def trim_for_prediction(self) -> None:
        self.check_is_fitted()
        if self.criterion_ is not None:  # Without it, skorch would forget to apply softmax.
            self.predict_nonlinearity = super()._get_predict_nonlinearity()
        self.transforms_: list[Any] = []
        super().trim_for_prediction()
        self.__dict__["assigned_"] = frozenset()

    @property
    def _default_callbacks(self) -> list[tuple[str, Any]]:
        # braindecode's run a scikit-learn scorer on every batch, only to copy its loss.
        return [
            (name, PassthroughScoring(name, on_train=name == "train_loss"))
            if name in ("train_loss", "valid_loss")
            else (name, callback)
            for name, callback in super()._default_callbacks
        ]

    def _get_predict_nonlinearity(self) -> Any:
        nonlinearity = super()._get_predict_nonlinearity()
        n_classes = None if self.signal_ is None else len(self.signal_.classes)

        def over_classes(logits: Tensor) -> Tensor:
            if logits.ndim == 1:
                return nonlinearity(logits)
            logits = logits[:, :n_classes]  # Further outputs stand for no label.
            if logits.ndim == 3 and self.aggregate_predictions:
                logits = logits.mean(dim=2)
            return nonlinearity(logits.movedim(1, -1)).movedim(-1, 1)

        return over_classes

    def _labelled(self, X: Any, y: Any = None) -> EncodedDataset:
        """Read trials that are trained or validated on, which must all have a known class."""
        if is_encoded(X):
            return self.get_dataset(X)
        trials = check_trials(X, y, may_be_lazy=True)
        return self.get_dataset(trials, trials.labels)

    def _split(
        self, trials: EncodedDataset, fit_params: dict[str, Any]
    ) -> tuple[EncodedDataset, EncodedDataset | None]:
        if not self.train_split:
            return trials, None
        try:
            train, valid = split_by_trial(trials, self.train_split, **fit_params)
        except ValueError as error:
            if not isinstance(self.train_split, ValidSplit):
                raise
            raise ValueError(
                f"train_split cannot set aside a validation part of these {len(trials)} trials: "
                f"{error} Pass train_split=None to train on all of them."
            ) from error
        return self._labelled(train), None if valid is None else self._labelled(valid)

    def _teach(self, learners: list[Any], train: EncodedDataset) -> None:
        if learners and (digest := train.digest()) != self.learned_from_:
            self.learned_from_ = None  # in case that a fit fails halfway
            for transform in learners:
                fit_transform_to(transform, train.to_trials())
            self.learned_from_ = digest
        if wants_trials(self.module_):
            show_trials(self.module_, train.X.numpy(), train.y.numpy())

    def _loader_options(self, role: str, n_trials: int) -> dict[str, Any]:
        options = {
            "batch_size": self.batch_size,
            "device": self.device,
            **self.get_params_for(role),
        }
        if "batch_sampler" in options:  # It decides all of these.
            options |= {"batch_size": 1, "shuffle": False, "drop_last": False}
        elif options["batch_size"] == -1 or options["batch_size"] > n_trials:
            options["batch_size"] = n_trials
        if role == "iterator_valid":
            # Or else each pass would draw a seed from the global generator.
            return {"generator": torch.Generator(), **options}
        # Batch norm cannot train on a batch of one. Under shuffling no trial is lost for good.
        if options.get("shuffle") and n_trials % options["batch_size"] == 1:
            options["drop_last"] = True
        return options | {"transforms": self.transforms_, "n_augmentation": self.n_augmentation}

    def _crops(self, X: Tensor) -> Tensor:
        """Cut trials into windows, of shape (n_trials, n_crops, n_channels, crop_size)."""
        if self.crop_size > X.shape[2]:
            raise ValueError(
                f"crop_size is {self.crop_size}, but trials have {X.shape[2]} samples."
            )
        stride = self.crop_stride or max(1, self.crop_size // 20)
        return X.unfold(2, self.crop_size, stride).transpose(1, 2)


def raise_if_interrupted(net: NeuralNet) -> None:
    """Pass on a Ctrl-C that skorch has swallowed, where no callback stops training early."""
    # An epoch's duration is logged only when it has ended.
    if len(net.history) < net.max_epochs or "dur" not in net.history[-1]:
        raise KeyboardInterrupt
