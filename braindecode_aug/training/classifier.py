"""An EEGClassifier that is wired for augmentation."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from braindecode.training import trial_preds_from_window_preds
from torch import nn

from .._core.arguments import Seed, check_seed, derive_seed
from .._core.devices import resolve_device, seeded_torch
from .._core.files import write_atomically
from .._core.labels import check_labels
from .._core.trials import Trials, check_trials
from ..models.blueprint import with_arguments
from ..models.lookup import build_model
from ..models.preparation import mark_as_prepared
from ..transforms.chain import as_chain, fresh_copies
from . import saving
from .dataset import is_encoded
from .live_settings import apply_assigned
from .loader import TrialLoader
from .loop import AugmentedLoop
from .loss import MixedCrossEntropyLoss
from .reading import choose_classes, count_outputs, format_for_loaded_weights
from .settings import check_settings, check_unchanged, fingerprint, fixed_settings, model_facts
from .signal import SignalFormat
from .weights import read_format, write_weights

_DEFAULTS = {
    "criterion": MixedCrossEntropyLoss,
    "iterator_train": TrialLoader,
    "iterator_valid": TrialLoader,
    "iterator_train__drop_last": False,
    "optimizer": torch.optim.AdamW,
    "lr": 1e-3,
    "batch_size": 64,
}


class AugmentedEEGClassifier(AugmentedLoop):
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
    whiten : bool
        Whether to multiply every trial, in training and in prediction, by the inverse square root
        of the training part's mean covariance. That comes before the transforms, and leaves each
        channel its name. ``partial_fit`` keeps the matrix of the first fit.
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
    whitening_ : ndarray, shape (n_channels, n_channels) | None
        What microvolts are multiplied by before they reach ``module_``.
    transforms_ : list of Transform
        The copies that were used.
    """

    __metadata_request__fit: ClassVar = {"subjects": True}
    lacking_: Sequence[str] = ()  # settings that the file which it was loaded from could not hold
    has_loaded_format_ = False  # whether `signal_` is from a file, and not yet from trials
    transforms_made_from_: str | None = None
    fixed_settings_: dict[str, Any] | None = None

    def __init__(
        self,
        module: Any,
        transforms: Any = None,
        n_augmentation: int = 0,
        random_state: Seed = None,
        *,
        whiten: bool = False,
        crop_size: int | None = None,
        crop_stride: int | None = None,
        **skorch_kwargs: Any,
    ) -> None:
        self.transforms = transforms
        self.n_augmentation = n_augmentation
        self.random_state = random_state
        self.whiten = whiten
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
            self.initialized_: bool = False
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
        apply_assigned(self)
        check_settings(self)
        self.check_training_readiness()
        trials = check_trials(X, y, subjects=subjects, may_be_lazy=True)
        self._get_ready(trials, classes)
        device, signal = resolve_device(self.device or "cpu"), self.signal_
        dataset = self.get_dataset(trials, trials.labels)
        with seeded_torch(derive_seed(self.seed_, 2, len(self.history)), device):
            self.notify("on_train_begin", X=dataset, y=dataset.y.numpy())
        if self.signal_ is not signal:  # A callback has loaded a checkpoint.
            self._get_ready(trials, classes)
            dataset = self.get_dataset(trials, trials.labels)
        fit_params.setdefault("_routing_method", "partial_fit")
        with seeded_torch(derive_seed(self.seed_, 1, len(self.history)), device):
            with suppress(KeyboardInterrupt):  # as in skorch, which keeps what was learned so far
                self.fit_loop(dataset, dataset.y.numpy(), **fit_params)
            self.notify("on_train_end", X=dataset, y=dataset.y.numpy())
        self.has_loaded_format_ = False
        return self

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
        if is_encoded(X) or (self.signal_ is None and self.classes is None):
            return index
        return self.classes_[index]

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

    def save(self, path: str | Path) -> None:
        """Write the trained classifier to one file, which holds no trials and no code.

        It holds the settings, weights, labels, channels and unit, the history and the optimiser's
        state. Transforms are kept as their settings, and learn again if training goes on.

        Parameters
        ----------
        path : str | Path
            The file, by convention ending in ``.npz``. It is replaced whole or not at all.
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
            On the device that it was saved from if that is there, and else on the CPU.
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
            write_weights(self.module_, self.signal_, file, use_safetensors)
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
        super().load_params(*files, checkpoint, use_safetensors, **kwargs)
        if file is None and checkpoint is not None:
            file = checkpoint.get_formatted_files(self).get("f_params")
        if file is None:
            return
        if start is not None:
            file.seek(start)
        self._adopt(read_format(file, use_safetensors, self.torch_load_kwargs))
        mark_as_prepared(self.module_)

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

    def set_params(self, **params: Any) -> Self:
        self.lacking_ = [name for name in self.lacking_ if name not in params]
        return super().set_params(**params)

    def initialize(self) -> Self:
        self._seed_transforms()
        self.fixed_settings_ = fixed_settings(self)
        with seeded_torch(derive_seed(self.seed_, 0)):
            return super().initialize()

    def initialize_module(self) -> Self:
        self.module_ = build_model(self.module, model_facts(self), self.get_params_for("module"))
        return self

    def initialize_criterion(self) -> Self:
        settings = self.get_params_for("criterion")
        if settings and isinstance(self.criterion, nn.Module):
            self.criterion_ = with_arguments(self.criterion, settings, {}, "criterion")
            return self
        return super().initialize_criterion()

    def _get_ready(self, trials: Trials, classes: Any) -> None:
        """Settle how trials are read, and bring the network and the transforms up to date."""
        is_new = not self.initialized_ or self.signal_ is None
        if is_new:
            self.signal_ = SignalFormat.of(trials, choose_classes(trials, classes, self.classes))
            self.has_loaded_format_ = False
        elif self.has_loaded_format_:
            self.signal_ = format_for_loaded_weights(self, trials, classes)
            self.has_loaded_format_ = False
        if self.initialized_:
            check_unchanged(self, classes)
            if self.transforms_made_from_ not in (None, fingerprint(self)):
                self._seed_transforms()
        else:
            self.initialize()
        if is_new:
            self._match_outputs(has_given_classes=classes is not None or self.classes is not None)

    def _match_outputs(self, has_given_classes: bool) -> None:
        """Let label k stand for output k where a given network has more outputs than classes."""
        signal = self.signal_
        is_given = isinstance(self.module, nn.Module) or "n_outputs" in self.get_params_for(
            "module"
        )
        if signal is None or not is_given or (n_outputs := count_outputs(self)) is None:
            return
        labels = signal.classes
        if 1 < n_outputs < len(labels):
            raise ValueError(
                f"The module has {n_outputs} outputs for the {len(labels)} classes {labels.tolist()}."
            )
        are_outputs = labels.dtype.kind in "iu" and labels[0] >= 0 and labels[-1] < n_outputs
        if are_outputs and not has_given_classes:
            self.signal_ = replace(signal, classes=np.arange(n_outputs, dtype=labels.dtype))

    def _seed_transforms(self) -> None:
        # Unseeded, it follows torch.manual_seed as skorch does.
        unseeded = self.random_state is None
        self.seed_ = int(torch.randint(2**31, ())) if unseeded else check_seed(self.random_state)
        self.transforms_ = fresh_copies(as_chain(self.transforms), self.seed_)
        self.transforms_made_from_, self.learned_from_ = fingerprint(self), None

    def _adopt(self, stored: SignalFormat | None) -> None:
        """Take the labels, channels and unit that came with loaded weights."""
        given = None if self.classes is None else check_labels(self.classes, name="classes")
        if stored is not None:
            are_new_names = given is not None and set(given.tolist()) != set(
                stored.classes.tolist()
            )
            if given is not None and are_new_names and len(given) == len(stored.classes):
                stored = replace(stored, classes=given)
            self.signal_, self.has_loaded_format_ = stored, True
            if stored.whitening is not None and not self.whiten:
                warnings.warn(
                    "These weights were trained on whitened trials, so their whitening is applied "
                    "although whiten is False.",
                    stacklevel=3,
                )
        elif self.signal_ is None and (given is None or (np.sort(given) != given).any()):
            warnings.warn(
                "These weights do not tell their labels, so predictions follow `classes` as it is "
                "given, or else are 0, 1, …. Pass classes=[…] with the labels in the order of the "
                "outputs: sorted, if this package trained them.",
                stacklevel=3,
            )
