"""An EEGClassifier that is set up for augmentation.

This class holds every skorch hook that is overridden. The work itself is done by the functions of
the modules beside it; `preparation` has the steps of a fit, in order.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.training import trial_preds_from_window_preds
from skorch.callbacks import PassthroughScoring
from skorch.exceptions import DeviceWarning
from skorch.utils import to_numpy
from torch import Tensor, nn

from .._core.arguments import Seed, derive_seed
from .._core.devices import available_devices, resolve_device, seeded_torch
from .._core.estimator import TrialClassifierMixin, refuse_lacking_settings
from .._core.files import write_atomically
from .._core.trials import check_trials, relabel_by_name
from ..models.lookup import build_model, mark_as_prepared, with_arguments
from ..preprocessing import Preprocessor, average_over_windows
from ..transforms.batch import is_triple
from . import checks, preparation, saving
from .dataset import (
    EncodedDataset,
    EncodedLoader,
    encode_batch,
    encode_dataset,
    is_encoded,
    trials_in,
    unmarked,
)
from .loader import TrialLoader
from .loss import MixedCrossEntropyLoss
from .nested_params import callback_params, nested_params, pop_split, pop_transforms, split_params
from .weights import accepting_plain_names, adopt_format, read_format, write_weights

_DEFAULTS = {
    "criterion": MixedCrossEntropyLoss,
    "iterator_train": TrialLoader,
    "iterator_valid": TrialLoader,
    "iterator_train__drop_last": False,
    "optimizer": torch.optim.AdamW,
    "lr": 1e-3,
    "batch_size": 64,
}
# skorch reads these settings once, when it initialises. It reads all others at each use.
_READ_ONCE = ("module", "criterion", "optimizer", "callbacks", "compile", "lr", "device")
# After initialisation, skorch's set_params fails on these settings or does not apply them.
_SET_DIRECTLY = ("iterator_train", "iterator_valid", "dataset", "device")
# Attributes that may hold tensors, besides the network, criterion and optimiser.
_MAY_HOLD_TENSORS = ["callbacks", "transforms", "module", "criterion", "_last_window_inds_"]


class AugmentedEEGClassifier(TrialClassifierMixin, EEGClassifier):
    """Train a network with augmentation, as a scikit-learn classifier.

    Only training batches are augmented, and each fit works on fresh copies of the transforms;
    those that learn are fitted to the training set, without the validation set.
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
    whiten : bool
        Whether to multiply every trial, in training and in prediction, by the inverse square root
        of the training set's mean covariance, as :class:`Whitening` does. That comes before the
        transforms. ``partial_fit`` keeps the matrix of the first fit.
    n_steps : int | None
        The number of updates, each on a full batch, so that 10 trials get as much training as
        1,000. They are divided evenly over the ``max_epochs`` epochs, which remain the unit of
        schedules and validation. None makes each epoch one pass over the trials.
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
        The labels, sorted. That is the order of the columns of ``predict_proba``, and of any
        class weights of the criterion.
    module_ : torch.nn.Module
        The trained network.
    whitening_ : ndarray, shape (n_channels, n_channels) | None
        The matrix that multiplies the trials, in microvolts, before they reach ``module_``.
    transforms_ : list of Transform
        The copies that were used.

    See Also
    --------
    TrialLoader : Its loader, for use in other training loops.
    SubjectAdapter : A classifier that is pre-trained on other subjects.
    """

    __metadata_request__fit: ClassVar = {"subjects": True}
    _fitted_attribute = "module_"

    # The state, with the values that it has before a fit and in older pickles.
    signal_: Preprocessor | None = None  # the classes, channels, unit and whitening of fit
    has_loaded_format_ = False  # whether `signal_` is from a file, and not yet from trials
    fixed_settings_: dict[str, Any] | None = None  # the FIXED_BY_TRAINING settings of the fit
    # Settings that were assigned since then, and are still to be applied.
    assigned_: ClassVar[frozenset[str]] = frozenset()
    transforms_: list[Any]
    transforms_made_from_: str | None = None  # a fingerprint of the settings behind `transforms_`
    learned_from_: str | None  # a fingerprint of the trials that `transforms_` were fitted to
    is_partial_fit_ = False
    n_epochs_ = 1  # the number of epochs of the latest fit or partial_fit
    is_looping_ = False  # whether the network's input comes from the classifier's own loaders
    whiten = False
    n_steps: int | None = None

    def __init__(
        self,
        module: Any,
        transforms: Any = None,
        n_augmentation: int = 0,
        random_state: Seed = None,
        *,
        whiten: bool = False,
        n_steps: int | None = None,
        crop_size: int | None = None,
        crop_stride: int | None = None,
        **skorch_kwargs: Any,
    ) -> None:
        self.transforms = transforms
        self.n_augmentation = n_augmentation
        self.random_state = random_state
        self.whiten = whiten
        self.n_steps = n_steps
        self.crop_size = crop_size
        self.crop_stride = crop_stride
        super().__init__(module, **{**_DEFAULTS, **skorch_kwargs})

    # Training and predicting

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
            Passed on as skorch does; ``epochs`` takes the place of ``max_epochs``.

        Returns
        -------
        self
        """
        if not self.warm_start:
            self.initialized_: bool = False
        return self.partial_fit(X, y, subjects=subjects, _routing_method="fit", **fit_params)

    def partial_fit(
        self, X: Any, y: Any = None, classes: Any = None, subjects: Any = None, **fit_params: Any
    ) -> Self:
        """Continue training from the current weights.

        Transforms that learn are fitted again if the call has two trials of each class, and
        otherwise keep their previous fit.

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
        if self.initialized_ and self.assigned_:
            self.set_params(**{name: vars(self)[name] for name in self.assigned_})
        refuse_lacking_settings(self, "classifier")
        checks.check_fit(self, fit_params)
        trials = check_trials(X, y, subjects=subjects, may_be_lazy=True)
        if self.initialized_ and self.signal_ is not None:
            trials = relabel_by_name(trials, self.signal_.class_names)
        dataset = preparation.adopt_trials(self, trials, classes)
        device, signal = resolve_device(self.device or "cpu"), self.signal_
        with seeded_torch(derive_seed(self.seed_, 2, len(self.history)), device):
            self.notify("on_train_begin", X=dataset, y=dataset.y.numpy())
        if self.signal_ is not signal:  # A callback has loaded a checkpoint.
            dataset = preparation.adopt_trials(self, trials, classes)
        self.is_partial_fit_ = fit_params.setdefault("_routing_method", "partial_fit") != "fit"
        if fit_params.get("sample_weight") is None:
            fit_params.pop("sample_weight", None)
        with seeded_torch(derive_seed(self.seed_, 1, len(self.history)), device):
            with suppress(KeyboardInterrupt):  # as in skorch, which keeps what was learned so far
                self.fit_loop(dataset, dataset.y.numpy(), **fit_params)
            self.notify("on_train_end", X=dataset, y=dataset.y.numpy())
        self.has_loaded_format_ = False
        return self

    def fit_loop(self, X: Any, y: Any = None, epochs: int | None = None, **fit_params: Any) -> Self:
        epochs = self.max_epochs if epochs is None else epochs
        self.n_epochs_ = min(epochs, self.n_steps or epochs)  # over which `n_steps` are divided
        return super().fit_loop(X, y, self.n_epochs_, **fit_params)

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
        index = EEGClassifier.predict(self, X)
        if is_encoded(X) or (self.signal_ is None and self.classes is None):
            return index
        return self.classes_[index]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict each class's probability.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            As for :meth:`predict`.

        Returns
        -------
        ndarray, shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        transforms = getattr(self, "transforms_", ())
        leak_checkers = [step for step in transforms if getattr(step, "looks_for_leaks", False)]
        if leak_checkers and not is_encoded(X):
            X = self.get_dataset(X)
            for transform in leak_checkers:
                transform.check_test_trials(X.to_array())
        return super().predict_proba(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        # skorch's scoring callbacks pass encoded trials, with class indices for labels.
        owner = EEGClassifier if is_encoded(X) else TrialClassifierMixin
        return owner.score(self, X, y, sample_weight=sample_weight)

    def _class_names(self) -> dict[Any, str] | None:
        return self.signal_.class_names if self.signal_ else None

    def predict_trials(self, X: Any, return_targets: bool = True) -> Any:
        """Join the outputs of a cropped network for the windows of each trial.

        Parameters
        ----------
        X : braindecode.datasets.BaseConcatDataset
            Windows of trials.
        return_targets : bool
            Whether to return each trial's label too.

        Returns
        -------
        outputs : ndarray, shape (n_trials, n_classes, n_predictions)
            In the order of ``classes_``. Without ``cropped=True``, what :meth:`predict` gives.
        targets : ndarray, shape (n_trials,)
            As the dataset has them, if asked for.
        """
        if not self.cropped:
            return super().predict_trials(X, return_targets)
        windows = self.predict_with_window_inds_and_ys(X)
        number, labels = windows["i_window_in_trials"], windows["window_ys"]
        joined = trial_preds_from_window_preds(windows["preds"], number, windows["i_window_stops"])
        if not return_targets:
            return np.array(joined)
        return np.array(joined), labels[np.diff(number, prepend=np.inf) != 1]

    def predict_with_window_inds_and_ys(self, dataset: Any) -> dict[str, np.ndarray]:
        encoded = self.get_dataset(dataset)
        if encoded.windows is None:
            raise ValueError(
                "Predicting by window needs a braindecode windows dataset, which records each window's trial."
            )
        labels: Any = encoded.y
        if not is_encoded(dataset):
            labels = check_trials(dataset, may_be_lazy=True, any_targets=True).y
        number, _, stop = encoded.windows.numpy().T
        return {
            "preds": to_numpy(self.forward(encoded)),
            "i_window_in_trials": number,
            "i_window_stops": stop,
            "window_ys": np.asarray(labels),
        }

    @property
    def classes_(self) -> np.ndarray:
        if self.signal_ is None:
            return super().classes_
        # skorch's scoring callbacks replace forward_iter while they compare predictions with
        # the labels of a batch, which are class indices.
        is_scoring = "forward_iter" in vars(self)
        return np.arange(len(self.signal_.classes)) if is_scoring else self.signal_.classes

    @property
    def whitening_(self) -> np.ndarray | None:
        return None if self.signal_ is None else self.signal_.whitening

    # Saving and loading

    def save(self, path: str | Path) -> None:
        """Write the trained classifier to one file, which holds no trials and no code.

        It holds the settings, weights, labels, channels and unit, the history and the optimiser's
        state. Transforms are kept as their settings, and are refitted if training continues.

        Parameters
        ----------
        path : str | Path
            The file, by convention ending in ``.npz``. It is replaced atomically.
        """
        self.check_is_fitted()
        write_atomically(Path(path).expanduser(), saving.to_bytes(self))

    @classmethod
    def load(cls, path: str | Path, **settings: Any) -> Self:
        """Read a classifier that :meth:`save` wrote.

        Parameters
        ----------
        path : str | Path
            The file.
        **settings
            Settings to change, such as ``device``, and any that are your own code, such as
            ``module=MyNet``. An error names those that are needed.

        Returns
        -------
        AugmentedEEGClassifier
            On the device that it was saved from if that is available, and otherwise on the CPU.
        """
        return saving.from_bytes(cls, Path(path).expanduser().read_bytes(), path, settings)

    def save_params(
        self,
        f_params: Any = None,
        f_optimizer: Any = None,
        f_criterion: Any = None,
        f_history: Any = None,
        use_safetensors: bool = False,
        **kwargs: Any,
    ) -> None:
        file = f_params or kwargs.get("f_module")
        if file is not None and self.signal_ is not None and self.initialized_:
            write_weights(checks.unwrapped(self.module_), self.signal_, file, use_safetensors)
            f_params, kwargs = None, {k: v for k, v in kwargs.items() if k != "f_module"}
            if not any((f_optimizer, f_criterion, f_history, kwargs)):
                return
        super().save_params(
            f_params, f_optimizer, f_criterion, f_history, use_safetensors, **kwargs
        )

    def load_params(
        self,
        f_params: Any = None,
        f_optimizer: Any = None,
        f_criterion: Any = None,
        f_history: Any = None,
        checkpoint: Any = None,
        use_safetensors: bool = False,
        **kwargs: Any,
    ) -> None:
        file: Any = f_params or kwargs.get("f_module")
        start = file.tell() if hasattr(file, "tell") else None
        files = (f_params, f_optimizer, f_criterion, f_history)
        with accepting_plain_names(self):
            super().load_params(*files, checkpoint, use_safetensors, **kwargs)
        if file is None and checkpoint is not None:
            file = checkpoint.get_formatted_files(self).get("f_params")
        if file is None:
            return
        if start is not None:
            file.seek(start)
        stored = read_format(file, use_safetensors, self.torch_load_kwargs)
        if stored := adopt_format(stored, self.signal_, self.classes, self.whiten):
            self.signal_, self.has_loaded_format_ = stored, True
        mark_as_prepared(self.module_)

    def trim_for_prediction(self) -> None:
        self.check_is_fitted()
        if self.criterion_ is not None:  # Without it, skorch would forget to apply softmax.
            self.predict_nonlinearity = super()._get_predict_nonlinearity()
        self.transforms_ = []
        super().trim_for_prediction()
        self.__dict__["assigned_"] = frozenset()

    def __getstate__(self) -> dict[str, Any]:
        prefixes = self.cuda_dependent_attributes_
        if not self.initialized_ or str(self.device or "cpu") == "cpu":
            return super().__getstate__()
        # skorch moves only the attributes with these prefixes to a device that exists.
        self.cuda_dependent_attributes_: list[str] = [*prefixes, *_MAY_HOLD_TENSORS]
        try:
            return {**super().__getstate__(), "cuda_dependent_attributes_": prefixes}
        finally:
            self.cuda_dependent_attributes_ = prefixes

    def __setstate__(self, state: dict[str, Any]) -> None:
        device = state["device"]
        is_absent = str(device or "cpu").removesuffix(":0") not in available_devices()
        if is_absent and state["initialized_"]:
            warnings.warn(f"{device} is not available; using the CPU.", DeviceWarning, stacklevel=2)
        super().__setstate__({**state, "device": "cpu"} if is_absent else state)
        if not state["initialized_"]:
            self.__dict__["device"] = device

    # Settings. skorch ignores an attribute that is assigned after a fit, keeps the old callbacks and
    # device in set_params, forgets a new setting of the optimiser, and fails on one of a loader.

    def __setattr__(self, name: str, value: Any) -> None:
        is_setting = name.partition("__")[0] in _READ_ONCE
        if is_setting and vars(self).get("initialized_") and vars(self).get(name) is not value:
            self.__dict__["assigned_"] = self.assigned_ | {name}
        # skorch would take a lone transform, being a torch module, for one that it must train.
        super().__setattr__(name, None if name == "transforms" else value)
        if name == "transforms":
            self.__dict__[name] = value

    def get_params(self, deep: bool = True, **kwargs: Any) -> dict[str, Any]:
        params = super().get_params(deep=deep, **kwargs)
        if not deep:
            return params
        callbacks = {} if self.initialized_ else callback_params(self.callbacks)
        nested = split_params(self.train_split) | nested_params(self.transforms)
        return callbacks | params | nested

    def set_params(self, **params: Any) -> Self:
        names = set(params)
        self.lacking_ = [name for name in self.lacking_ if name not in names]
        self.__dict__["transforms"] = pop_transforms(self.transforms, params)
        if any(name.startswith("train_split__") for name in params):
            params["train_split"] = pop_split(params.get("train_split", self.train_split), params)
        if "callbacks" in params:
            self.callbacks: Any = params["callbacks"]
        if self.initialized_:
            self._set_on_initialized(params)
        else:
            super().set_params(**params)
        self.__dict__["assigned_"] = self.assigned_ - names
        return self

    def _set_on_initialized(self, params: dict[str, Any]) -> None:
        for_skorch = dict(params)
        for name, value in params.items():
            owner = name.partition("__")[0]
            if owner in _SET_DIRECTLY or name == "optimizer":
                self.__dict__[name] = for_skorch.pop(name)
            elif owner == "optimizer" and not name.startswith("optimizer__param_groups__"):
                self.__dict__[name] = value  # for the next fit, and for clones
        if "device" in params:
            preparation.resolve_auto_device(self)
            checks.move_to_device(self)
        if "optimizer" in params:
            self._initialize_optimizer()
        super().set_params(**for_skorch)
        if params.keys() & {"lr", "optimizer__lr"}:
            for group in self.optimizer_.param_groups:
                if "initial_lr" in group:  # from which a scheduler starts
                    group["initial_lr"] = group["lr"]

    # Initialisation. A mixin may replace `initialize`, so ours begins in `initialize_module`.

    def initialize(self) -> Self:
        self.initialized_ = False
        return super().initialize()

    def initialize_module(self) -> Self:
        if not self.initialized_:
            preparation.reset_state(self)
        facts, arguments = preparation.model_facts(self), self.get_params_for("module")
        with seeded_torch(derive_seed(self.seed_, 0)):
            self.module_ = build_model(self.module, facts, arguments)
        return self

    def initialize_criterion(self) -> Self:
        arguments = self.get_params_for("criterion")
        if arguments and isinstance(self.criterion, nn.Module):
            self.criterion_ = with_arguments(self.criterion, arguments, {}, "criterion")
            return self
        return super().initialize_criterion()

    @property
    def _default_callbacks(self) -> list[tuple[str, Any]]:
        # braindecode's callbacks run a scikit-learn scorer on every batch, only to copy its loss.
        return [
            (name, PassthroughScoring(name, on_train=name == "train_loss"))
            if name in ("train_loss", "valid_loss")
            else (name, callback)
            for name, callback in super()._default_callbacks
        ]

    # From the user's trials to batches

    def get_dataset(self, X: Any, y: Any = None) -> EncodedDataset:
        return encode_dataset(self.signal_, X, y, preparation.takes_any_length(self))

    def get_split_datasets(self, X: Any, y: Any = None, **fit_params: Any) -> tuple[Any, Any]:
        return preparation.split_and_learn(self, X, y, fit_params)

    def get_iterator(self, dataset: Any, training: bool = False, drop_index: bool = True) -> Any:
        if "device" in self.assigned_:
            self.set_params(device=self.device)
        dataset = self.get_dataset(dataset)
        role = "iterator_train" if training else "iterator_valid"
        if getattr(self, role) in checks.OUR_LOADERS:
            loader = TrialLoader(dataset, **preparation.loader_options(self, role, len(dataset)))
        else:
            loader = super().get_iterator(dataset, training=training, drop_index=False)
        return EncodedLoader(self, loader, is_regression=False) if drop_index else loader

    # From a batch to the loss

    def infer(self, x: Any, **fit_params: Any) -> Any:
        inputs = dict(x) if isinstance(x, Mapping) else {"x": x}
        if not self.is_looping_:
            inputs["x"] = encode_batch(self.signal_, inputs["x"])
        inputs["x"] = unmarked(inputs["x"])
        forward = partial(super().infer, **fit_params)
        if self.crop_size is None:
            return forward(inputs if isinstance(x, Mapping) else inputs["x"])
        X, size = torch.as_tensor(inputs.pop("x")), self.crop_size
        if size > X.shape[2]:
            raise ValueError(f"crop_size is {size}, but trials have {X.shape[2]} samples.")

        def forward_crops(crops: Tensor) -> Tensor:
            others = {k: v.repeat_interleave(len(crops) // len(X), 0) for k, v in inputs.items()}
            return forward({"x": crops, **others} if others else crops)

        return average_over_windows(forward_crops, X, size, self.crop_stride or max(1, size // 20))

    def get_loss(self, y_pred: Any, y_true: Any, *args: Any, **kwargs: Any) -> Tensor:
        try:
            return super().get_loss(y_pred, y_true, *args, **kwargs)
        except (TypeError, AttributeError, ValueError, RuntimeError) as error:
            if not is_triple(y_true) or isinstance(self.criterion_, MixedCrossEntropyLoss):
                raise
            raise ValueError(
                f"The criterion {type(self.criterion_).__name__} failed on the (y_a, y_b, lam) of a "
                f"label mixer. {checks.MIXED_LABELS_ADVICE}"
            ) from error

    def run_single_epoch(
        self, iterator: Any, training: bool, prefix: str, step_fn: Any, **fit_params: Any
    ) -> None:
        if iterator is None:
            return
        records = []
        for batch in iterator:
            self.notify("on_batch_begin", batch=batch, training=training)
            was_looping, self.is_looping_ = self.is_looping_, True
            try:
                step = step_fn(batch, **fit_params)
            finally:
                self.is_looping_ = was_looping
            # Reading a loss synchronises with the GPU, so those are read at the end of the epoch.
            loss = step["loss"].detach()
            self.history.record_batch(f"{prefix}_loss", loss.item() if loss.is_cpu else loss)
            self.history.record_batch(f"{prefix}_batch_size", len(trials_in(batch[0])))
            records.append(self.history[-1]["batches"][-1])
            # Scoring callbacks do not support mixed labels.
            X, y = batch
            plain = (X, y[0] if is_triple(y) else y)
            self.notify("on_batch_end", batch=plain, training=training, **step)
        self.history.record(f"{prefix}_batch_count", len(records))
        checks.check_losses(records, prefix, len(self.history))

    def _get_predict_nonlinearity(self) -> Any:
        n_classes = None if self.signal_ is None else len(self.signal_.classes)
        nonlinearity = super()._get_predict_nonlinearity()
        return partial(checks.over_classes, nonlinearity, n_classes, self.aggregate_predictions)
