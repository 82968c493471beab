"""An EEGClassifier that is wired for augmentation."""

import copy
import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.augmentation import AugmentedDataLoader
from braindecode.util import ThrowAwayIndexLoader
from skorch import NeuralNet
from skorch.callbacks import PassthroughScoring
from skorch.dataset import ValidSplit
from torch import Tensor, nn

from .._core.arguments import Seed, check_number, check_seed, derive_seed
from .._core.devices import resolve_device, seeded_torch
from .._core.labels import check_classes, check_labels
from .._core.trials import check_trials
from ..models.lookup import build_model
from ..models.preparation import show_trials, wants_trials
from ..transforms.batch import is_triple
from ..transforms.chain import as_chain, fit_transform_to, fresh_copies, learns, mixes_labels
from .dataset import EncodedDataset, as_encoded, has_encoded_labels, is_encoded, split_by_trial
from .loader import TrialLoader
from .loss import MixedCrossEntropyLoss
from .signal import SignalFormat
from .transform_params import nested_params, with_nested_params

_DEFAULTS = {
    "criterion": MixedCrossEntropyLoss,
    "iterator_train": TrialLoader,
    "iterator_valid": TrialLoader,
    "iterator_train__drop_last": False,
    "optimizer": torch.optim.AdamW,
    "lr": 1e-3,
    "batch_size": 64,
}


class AugmentedEEGClassifier(EEGClassifier):
    """Train a network with augmentation, as a scikit-learn classifier.

    Only training batches are augmented, and each fit works on fresh copies of the transforms;
    those that learn are fitted to the training part, without the validation part.
    Trials may be arrays, tensors, Epochs or braindecode datasets; volts are scaled to
    microvolts whichever holds them. Labels may be of any kind, and are predicted as given.

    Parameters
    ----------
    module : str | type | torch.nn.Module
        A model of braindecode or of :mod:`braindecode_aug.models`: its class name, its class,
        or an instance, which is copied so that every fit starts from the same weights.
    transforms : Transform | list of Transform | None
        Applied to each training batch, in order. A search can vary a setting as
        ``transforms__0__max_ratio`` or ``transforms__cropcattemporal__max_ratio``.
    n_augmentation : int
        0 augments each batch in place. More trains on the untouched batch together with that
        many augmented copies.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seeds the initial weights, the batch order, dropout, braindecode's transforms, and those
        of this package that have no seed of their own. Global random state is left alone.
    crop_size : int | None
        Length in samples of the windows that the network sees. Its outputs for the windows of
        a trial are averaged, in training and in prediction. None passes whole trials.
    crop_stride : int | None
        Samples from one window to the next. None is a twentieth of `crop_size`.
    **skorch_kwargs
        As for ``EEGClassifier``, with other defaults: AdamW at ``lr=1e-3``, ``batch_size=64``,
        and a last, smaller batch that is kept. ``device`` may be "auto". As in skorch, a fifth
        of the trials is held out for validation unless ``train_split=None``.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, in the order of the columns of ``predict_proba``.
    module_ : torch.nn.Module
        The trained network.
    transforms_ : list of Transform
        The copies that were used.
    """

    __metadata_request__fit: ClassVar = {"subjects": True}
    signal_: SignalFormat | None = None

    def __init__(
        self,
        module: Any,
        transforms: Any = None,
        n_augmentation: int = 0,
        random_state: Seed = None,
        *,
        crop_size: int | None = None,
        crop_stride: int | None = None,
        **skorch_kwargs: Any,
    ) -> None:
        self.transforms = transforms
        self.n_augmentation = n_augmentation
        self.random_state = random_state
        self.crop_size = crop_size
        self.crop_stride = crop_stride
        super().__init__(module, **{**_DEFAULTS, **skorch_kwargs})

    def fit(self, X: Any, y: Any = None, subjects: Any = None, **fit_params: Any) -> Self:
        """Train from the start.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials.
        y : array-like, shape (n_trials,) | None
            The labels. None takes a dataset's targets, or the event names of Epochs.
        subjects : array-like, shape (n_trials,) | None
            Each trial's subject, so that trials are mixed only within a subject. None takes
            "subject" from the Epochs' metadata or the dataset's description, if it is there.
        **fit_params
            Passed on as skorch does.

        Returns
        -------
        self
        """
        if not self.warm_start:
            self.initialized_ = False
        return self.partial_fit(X, y, subjects=subjects, _routing_method="fit", **fit_params)

    def partial_fit(
        self, X: Any, y: Any = None, classes: Any = None, subjects: Any = None, **fit_params: Any
    ) -> Self:
        """Train on from the current weights.

        Parameters
        ----------
        X, y, subjects, **fit_params
            As for :meth:`fit`.
        classes : array-like, shape (n_classes,) | None
            All labels, where the first call does not see each of them.

        Returns
        -------
        self
        """
        device = self._check_settings()
        trials = check_trials(X, y, subjects=subjects)
        if not self.initialized_ or self.signal_ is None:
            known = next(c for c in (classes, self.classes, trials.labels) if c is not None)
            check_classes(np.asarray(known), "Training")
            self.signal_ = SignalFormat.of(trials, np.unique(check_labels(known)))
        dataset = self.signal_.read(replace(trials, y=trials.labels))
        if not self.initialized_:
            self.initialize()
        with seeded_torch(derive_seed(self.seed_, 1, len(self.history)), device):
            return NeuralNet.partial_fit(self, dataset, dataset.y.numpy(), **fit_params)

    def predict(self, X: Any) -> np.ndarray:
        """Predict labels.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials. Named channels may come in any order.

        Returns
        -------
        ndarray, shape (n_trials,)
            Labels as they were given to :meth:`fit`.
        """
        index = super().predict(X)
        if has_encoded_labels(X) or (self.signal_ is None and self.classes is None):
            return index
        return self.classes_[index]

    @property
    def classes_(self) -> np.ndarray:
        if self.signal_ is None:
            return super().classes_
        # skorch's scoring callbacks replace forward_iter while they compare predictions with
        # the labels of a batch, which are class indices.
        is_scoring = "forward_iter" in vars(self)
        return np.arange(len(self.signal_.classes)) if is_scoring else self.signal_.classes

    def get_params(self, deep: bool = True, **kwargs: Any) -> dict[str, Any]:
        params = super().get_params(deep=deep, **kwargs)
        return {**params, **nested_params(self.transforms)} if deep else params

    def set_params(self, **params: Any) -> Self:
        nested = {key: params.pop(key) for key in list(params) if key.startswith("transforms__")}
        transforms = params.pop("transforms", self.transforms)
        # skorch would take a lone transform, being a torch module, for one that it must train.
        transforms = with_nested_params(transforms, nested) if nested else transforms
        object.__setattr__(self, "transforms", transforms)
        return super().set_params(**params)

    def initialize(self) -> Self:
        # Unseeded, it follows torch.manual_seed as skorch does.
        unseeded = self.random_state is None
        self.seed_ = int(torch.randint(2**31, ())) if unseeded else check_seed(self.random_state)
        self.transforms_ = fresh_copies(as_chain(self.transforms), self.seed_)
        self.learned_from_: str | None = None
        with seeded_torch(derive_seed(self.seed_, 0)):
            return super().initialize()

    def initialize_module(self) -> Self:
        settings = self.get_params_for("module")
        if isinstance(self.module, nn.Module) and not settings:
            self.module_ = copy.deepcopy(self.module)
            return self
        signal = {} if self.signal_ is None else self.signal_.model_arguments()
        if self.crop_size is not None:
            signal["n_times"] = self.crop_size
        model = type(self.module) if isinstance(self.module, nn.Module) else self.module
        self.module_ = build_model(model, signal, settings)
        return self

    def get_dataset(self, X: Any, y: Any = None) -> EncodedDataset:
        if is_encoded(X):
            return as_encoded(X)
        trials = check_trials(X, y)
        if y is None:
            trials = replace(trials, y=None)
        # Weights that were loaded into an initialized network come without a format.
        signal = self.signal_ or SignalFormat.of(trials, np.arange(0))
        return signal.read(trials, any_length=self.cropped or self.crop_size is not None)

    def get_split_datasets(self, X: Any, y: Any = None, **fit_params: Any) -> tuple[Any, Any]:
        train, valid = self._split(self.get_dataset(X, y), fit_params)
        # Whatever learns is fitted here, where the validation part has been set aside.
        learners = [transform for transform in self.transforms_ if learns(transform)]
        if learners and (digest := train.digest()) != self.learned_from_:
            for transform in learners:
                fit_transform_to(transform, train.to_trials())
            self.learned_from_ = digest
        if wants_trials(self.module_):
            show_trials(self.module_, train.X.numpy(), train.y.numpy())
        return train, valid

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
        if valid is not None and not is_encoded(valid):
            return self.get_dataset(train), self.get_dataset(valid, check_trials(valid).labels)
        return self.get_dataset(train), None if valid is None else self.get_dataset(valid)

    def get_iterator(self, dataset: Any, training: bool = False, drop_index: bool = True) -> Any:
        role = "iterator_train" if training else "iterator_valid"
        if getattr(self, role) not in (TrialLoader, AugmentedDataLoader):
            return super().get_iterator(dataset, training=training, drop_index=drop_index)
        dataset = self.get_dataset(dataset)
        kwargs = {"batch_size": self.batch_size, "device": self.device, **self.get_params_for(role)}
        if kwargs["batch_size"] == -1 or kwargs["batch_size"] > len(dataset):
            kwargs["batch_size"] = len(dataset)
        if training:
            kwargs |= {"transforms": self.transforms_, "n_augmentation": self.n_augmentation}
            # Batch norm cannot train on a batch of one. Under shuffling no trial is lost for good.
            if kwargs.get("shuffle") and len(dataset) % kwargs["batch_size"] == 1:
                kwargs["drop_last"] = True
        else:
            # Or else each pass would draw a seed from the global generator.
            kwargs.setdefault("generator", torch.Generator())
        loader = TrialLoader(dataset, **kwargs)
        return ThrowAwayIndexLoader(self, loader, is_regression=False) if drop_index else loader

    def infer(self, x: Any, **fit_params: Any) -> Any:
        if self.crop_size is None:
            return super().infer(x, **fit_params)
        if self.crop_size > x.shape[2]:
            raise ValueError(
                f"crop_size is {self.crop_size}, but trials have {x.shape[2]} samples."
            )
        stride = self.crop_stride or max(1, self.crop_size // 20)
        crops = x.unfold(2, self.crop_size, stride).transpose(1, 2)
        logits = super().infer(crops.flatten(0, 1), **fit_params)
        return logits.unflatten(0, crops.shape[:2]).mean(dim=1)

    def run_single_epoch(
        self, iterator: Any, training: bool, prefix: str, step_fn: Any, **fit_params: Any
    ) -> None:
        if iterator is None:
            return
        records = []
        for batch in iterator:
            self.notify("on_batch_begin", batch=batch, training=training)
            step = step_fn(batch, **fit_params)
            # Reading a loss on a GPU waits for it, so those are read when the epoch ends.
            loss = step["loss"].detach()
            self.history.record_batch(f"{prefix}_loss", loss.item() if loss.is_cpu else loss)
            self.history.record_batch(f"{prefix}_batch_size", len(batch[0]))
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

        def over_classes(logits: Tensor) -> Tensor:
            if logits.ndim == 3 and self.aggregate_predictions:
                logits = logits.mean(dim=2)
            return nonlinearity(logits.movedim(1, -1)).movedim(-1, 1)

        return over_classes

    def _check_settings(self) -> torch.device:
        check_number("n_augmentation", self.n_augmentation, 0, whole=True)
        for name in ("crop_size", "crop_stride"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 1, whole=True)
        for name in ("transforms", "n_augmentation"):
            if name in self.get_params_for("iterator_train"):
                raise ValueError(f"Pass {name}=… in place of iterator_train__{name}=….")
        chain = as_chain(self.transforms)
        if chain and self.iterator_train not in (TrialLoader, AugmentedDataLoader):
            raise ValueError("transforms need the default iterator_train; leave that unset.")
        criterion = self.criterion if isinstance(self.criterion, type) else type(self.criterion)
        if any(map(mixes_labels, chain)) and criterion.__module__.startswith("torch.nn"):
            raise ValueError(
                f"criterion={criterion.__name__} cannot take mixed labels. "
                "Leave it unset, or pass MixedCrossEntropyLoss."
            )
        device = resolve_device(vars(self)["device"] or "cpu")
        if vars(self)["device"] == "auto":
            self.device = str(device)
        return device


def raise_if_interrupted(net: NeuralNet) -> None:
    """Pass on a Ctrl-C that skorch has swallowed, where no callback stops training early."""
    # An epoch's duration is logged only when it has ended.
    if len(net.history) < net.max_epochs or "dur" not in net.history[-1]:
        raise KeyboardInterrupt
