"""The base class of transforms that learn from trials."""

from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, Self

import mne
import numpy as np
import torch
from sklearn.exceptions import NotFittedError
from torch import Tensor

from .._core.arguments import check_number
from .._core.channels import channel_order
from .._core.devices import constant_on, full_precision
from .._core.electrodes import Electrodes, overriding_positions
from .._core.files import write_atomically
from .._core.labels import check_classes, check_labels, class_names_of, encode_labels
from .._core.trials import check_trials
from .._core.units import unit_correction, unit_factor
from ..transforms.base import BaseTransform, check_returned_batch, restart_draws
from ..transforms.batch import Batch
from .storage import COMMON_ATTRIBUTES, PLAIN_SETTINGS, from_bytes, to_bytes

_TRIALS_PER_CHUNK = 64  # Bounds the memory of `sample`.
_NAMES_IN_OLD_PICKLES = {
    "_counts": "class_counts_",
    "_shape": "trial_shape_",
    "_centre": "centre_",
    "_spread": "spread_",
    "_ch_names": "ch_names_",
    "_sfreq": "sfreq_",
}


class LearningTransform(BaseTransform):
    """The class to inherit from for a transform that is fitted to labelled trials.

    Store each argument of ``__init__`` under its own name, and implement :meth:`learn` and
    :meth:`rewrite`. Both see *standardised* trials, whose channels are centred and whose overall
    standard deviation is 1, with class indices for labels. This class translates to and from the user's
    unit, channel order and labels, and saves what was learned. :class:`AugmentedEEGClassifier`
    and the benchmark fit a copy to each training set.

    Parameters
    ----------
    probability : float
        Chance that a trial is rewritten.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    Attributes
    ----------
    makes_new_trials : bool
        Set it to True in a subclass whose :meth:`rewrite` ignores the trials that it is given.
        :meth:`sample` then works, and a generated trial has weight 1 in the loss.
    min_classes : int
        The minimum number of classes that a subclass needs.
    fits_quickly : bool
        Set it to True in a subclass that is fitted faster than it is stored. The benchmark then
        fits it anew for each model.
    may_not_apply : bool
        Whether it is inapplicable to some recordings. A study or a decoder then continues without it.
    can_resume : bool
        Whether it has the setting ``checkpoint``, a folder from which an interrupted fit resumes.
    classes_, class_counts_ : ndarray, shape (n_classes,)
        The labels seen at fit, and the number of trials of each.
    subjects_ : ndarray, shape (n_subjects,) | None
        The subjects seen at fit, if they were known.
    trial_shape_ : (int, int)
        The numbers of channels and of samples.
    centre_ : ndarray, shape (n_channels,)
        The mean that standardisation subtracts from each channel.
    spread_ : float
        The overall standard deviation, by which standardisation then divides.
    ch_names_ : list of str | None
        The names of the channels, if they were known.
    sfreq_ : float | None
        The sampling rate in Hz, if it was known.
    tmin_ : float | None
        The time of the first sample in seconds, if it was known.
    cue_ : float
        The time of the cue on that axis: 0, or a guess for Epochs that start late, as MOABB's do.
    positions_ : ndarray, shape (n_channels, 3) | None
        The channel positions, if their names are not those of the 10-05 system.
    class_names_ : list of str | None
        The event name of each of ``classes_``, if the trials carried names.

    See Also
    --------
    BaseTransform : The base class for a transform with nothing to learn.
    check_transform : Tests a subclass.

    Examples
    --------
    >>> class TowardsClassMean(LearningTransform):
    ...     def learn(self, X, y, subjects):
    ...         self.means_ = np.array([X[y == k].mean(axis=0) for k in np.unique(y)])
    ...
    ...     def rewrite(self, batch):
    ...         return batch.replace(X=batch.X.lerp(batch.send(self.means_)[batch.y], 0.3))
    >>> TowardsClassMean().fit(simulate_epochs()).means_.shape
    (2, 9, 500)
    """

    needs_classes = True
    makes_new_trials: ClassVar[bool] = False
    min_classes: ClassVar[int] = 1
    fits_quickly: ClassVar[bool] = False
    may_not_apply: ClassVar[bool] = False
    _encoder = PLAIN_SETTINGS
    _has_prepared_trials = False
    subjects_: np.ndarray | None = None
    sfreq_: float | None = None
    tmin_: float | None = None
    cue_ = 0.0
    positions_: np.ndarray | None = None
    class_names_: list[str] | None = None

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        """Learn from the training trials, and store the result in attributes.

        Subclasses implement this.

        Parameters
        ----------
        X : ndarray, shape (n_trials, n_channels, n_times)
            Standardised trials.
        y : ndarray, shape (n_trials,)
            Indices into ``classes_``.
        subjects : ndarray, shape (n_trials,)
            Indices into ``subjects_``; all 0 if the subjects are not known.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement learn(X, y, subjects).")

    def rewrite(self, batch: Batch) -> Batch:
        """Return a new version of every trial, of the same class. Subclasses implement this.

        Parameters
        ----------
        batch : Batch
            The selected trials, standardised. Its ``y`` and ``subjects`` are numbered as in
            :meth:`learn`. A subject that fit did not see is -1, and ``subjects`` is None where
            the loader does not provide them.

        Returns
        -------
        Batch
            With new trials, and other weights if they should change.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement rewrite(batch).")

    def generate(self, y: np.ndarray) -> Tensor:
        """Make standardised trials for :meth:`sample`.

        Only a subclass that does not set ``makes_new_trials`` needs to implement this.

        Parameters
        ----------
        y : ndarray, shape (n_trials,)
            Indices into ``classes_``.

        Returns
        -------
        Tensor, shape (n_trials, n_channels, n_times)
        """
        if not self.makes_new_trials:
            raise NotImplementedError(
                f"{type(self).__name__} changes the trials that it is given, and cannot make any "
                "from labels alone. Call it with (X, y), or implement generate(y)."
            )
        return self.rewrite(Batch(torch.zeros(len(y), *self.trial_shape_), torch.from_numpy(y))).X

    @property
    def can_resume(self) -> bool:
        return False

    def stored_bytes(self, class_counts: np.ndarray, n_channels: int, n_times: int) -> int:
        """Estimate the size of the saved transform, in a subclass for which that is large.

        Parameters
        ----------
        class_counts : ndarray, shape (n_classes,)
            The number of training trials of each class.
        n_channels, n_times : int
            The shape of a trial.

        Returns
        -------
        int
        """
        return 0

    def check_test_trials(self, X: Any) -> None:
        """Warn of a leak, in a subclass that holds other trials than those of :meth:`fit`.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_channels, n_times)
            Trials that are about to be predicted.
        """

    def get_state(self) -> dict[str, Any]:
        """Return the state that :meth:`learn` estimated, for :meth:`save`.

        By default that is every attribute of the subclass that is not a setting. Override this
        and :meth:`set_state` if one of them is anything but numbers, text, arrays, tensors, or
        lists, tuples and dictionaries of those.

        Returns
        -------
        dict
            The values, by name.
        """
        inherited = {*vars(BaseTransform(random_state=0)), *COMMON_ATTRIBUTES, *self.get_params()}
        inherited |= {"_has_arbitrary_seed", "_has_prepared_trials"}
        learned = {name: value for name, value in vars(self).items() if name not in inherited}
        tensors = chain(self.named_parameters(recurse=False), self.named_buffers(recurse=False))
        return learned | dict(tensors) | dict(self.named_children())

    def set_state(self, state: dict[str, Any]) -> None:
        """Restore the state that :meth:`get_state` returned, for :meth:`load`.

        Parameters
        ----------
        state : dict
            The values, by name.
        """
        for name, value in state.items():
            setattr(self, name, value)

    def fit(
        self, X: Any, y: Any = None, subjects: Any = None, *, info: mne.Info | None = None
    ) -> Self:
        """Learn from training trials. Never include trials that will be tested on.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials, in any unit.
        y : array-like, shape (n_trials,) | None
            The labels. None takes a dataset's targets, or the event names of Epochs.
        subjects : array-like, shape (n_trials,) | None
            Each trial's subject. None takes it from the Epochs' metadata or the dataset's
            description, or else assumes one subject.
        info : mne.Info | None
            The channel names and the rate of an array.

        Returns
        -------
        self
        """
        trials = check_trials(X, y, subjects=subjects, info=info)
        check_classes(trials.labels, type(self).__name__, 2, self.min_classes)
        classes, codes, counts = np.unique(trials.labels, return_inverse=True, return_counts=True)
        centre = trials.X.mean(axis=(0, 2), dtype=np.float64)
        centred = trials.X - centre[:, None]
        spread = float(centred.std())
        if spread <= 1e-9 * np.abs(centre).max():
            raise ValueError("X is flat on every channel, which leaves nothing to learn.")
        centred /= spread
        self.classes_, self.class_counts_ = classes, counts
        self.centre_, self.spread_, self.trial_shape_ = centre, spread, trials.X.shape[1:]
        self.ch_names_, self.sfreq_, self.tmin_ = trials.ch_names, trials.sfreq, trials.tmin
        self.cue_, self._has_prepared_trials = trials.cue, trials.unit is not None
        self.positions_ = overriding_positions(trials.info)
        names = trials.class_names
        self.class_names_ = [names[label] for label in classes.tolist()] if names else None
        self.subjects_, subject_indices = None, np.zeros_like(codes)
        if trials.subjects is not None:
            self.subjects_, subject_indices = np.unique(trials.subjects, return_inverse=True)
        restart_draws(self)
        try:
            with full_precision():
                self.learn(centred, codes, subject_indices)
        except BaseException:
            del self.classes_  # After a failed fit the transform counts as unfitted.
            raise
        return self

    def sample(self, y: Any) -> np.ndarray:
        """Generate one trial for each label, in chunks that bound the memory.

        Parameters
        ----------
        y : array-like, shape (n_trials,)
            Labels among those seen at fit; see also :meth:`labels_to_balance`.

        Returns
        -------
        ndarray, shape (n_trials, n_channels, n_times)
            New trials as float32, in the unit given to :meth:`fit`.
        """
        check_fitted(self)
        codes = encode_labels(check_labels(y), self.classes_)
        X = np.empty((len(codes), *self.trial_shape_), dtype=np.float32)
        for start in range(0, len(codes), _TRIALS_PER_CHUNK):
            with torch.no_grad(), full_precision():
                new = self.generate(codes[start : start + _TRIALS_PER_CHUNK]).cpu().numpy()
            X[start : start + _TRIALS_PER_CHUNK] = new * self.spread_ + self.centre_[:, None]
        return X

    def labels_to_balance(self) -> np.ndarray:
        """List the labels whose samples would make each class seen at fit as large as the largest.

        Returns
        -------
        ndarray, shape (n_missing,)
        """
        check_fitted(self)
        return np.repeat(self.classes_, self.class_counts_.max() - self.class_counts_)

    def fit_resample(
        self, X: Any, y: Any = None, *, ratio: float = 1.0, balance: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit, and return the trials followed by new ones. Do this after splitting, never before.

        Parameters
        ----------
        X, y
            As for :meth:`fit`.
        ratio : float
            New trials for each real one.
        balance : bool
            Whether to add more, until all classes are as large as the largest. With
            ``ratio=0`` it only balances the classes.

        Returns
        -------
        X : ndarray, shape (n_trials + n_new, n_channels, n_times)
            In the unit of the input.
        y : ndarray, shape (n_trials + n_new,)
        """
        check_number("ratio", ratio, 0)
        trials = check_trials(X, y)
        self.fit(X, trials.labels)
        sizes = np.rint(self.class_counts_ * (1 + ratio)).astype(int)
        if balance:
            sizes[:] = sizes.max()
        labels = np.repeat(self.classes_, sizes - self.class_counts_)
        new = self.sample(labels)
        return np.concatenate([trials.X, new]), np.concatenate([trials.labels, labels])

    def save(self, path: str | Path) -> None:
        """Write the fitted transform to one file, which holds arrays and no code.

        Parameters
        ----------
        path : str | Path
            The file, by convention ending in ``.npz``. It is replaced atomically.
        """
        check_fitted(self)
        write_atomically(Path(path).expanduser(), to_bytes(self, self._encoder))

    @classmethod
    def load(cls, path: str | Path, **settings: Any) -> Self:
        """Read a transform that :meth:`save` wrote.

        Parameters
        ----------
        path : str | Path
            The file.
        **settings
            Settings that are code, such as a function, which the file cannot hold.

        Returns
        -------
        transform
            Fitted, and at the point in its random draws at which it was saved.
        """
        return from_bytes(cls, Path(path).expanduser().read_bytes(), path, cls._encoder, settings)

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        check_fitted(self)
        n_channels, n_times = self.trial_shape_
        order = channel_order(batch.X.shape[1], batch.ch_names, n_channels, self.ch_names_)
        if batch.X.shape[2] != n_times:
            raise ValueError(f"X has {batch.X.shape[2]} samples per trial, but fit saw {n_times}.")
        codes, subjects = self._class_indices(batch), self._subject_indices(batch)
        if not selected.any():
            return batch.replace(X=batch.X.clone())
        rows = batch.send(np.flatnonzero(selected))
        inputs = Batch(
            batch.X,
            codes.index_select(0, rows),
            subjects=None if subjects is None else subjects.index_select(0, rows),
            weights=None if batch.weights is None else batch.weights[rows],
            classes=self.classes_,
            ch_names=self.ch_names_,
            subject_names=self.subjects_,
        )
        centre, spread = self._scaling_of(batch)
        if self.makes_new_trials:
            blank = batch.X.new_zeros(len(rows), *self.trial_shape_)
            new = self._checked_rewrite(inputs.replace(X=blank))
            X = torch.addcmul(centre, new.X.float(), spread)
        else:
            real = batch.X.index_select(0, rows)
            real = real if order is None else real[:, batch.send(order)]
            standardised = (real - centre).div_(spread)
            new = self._checked_rewrite(inputs.replace(X=standardised.clone()))
            # Adding the change keeps untouched samples exactly as they were.
            X = real.addcmul(new.X.float() - standardised, spread)
        X = X if order is None else X[:, batch.send(order.argsort())]
        batch = batch.replace(X=batch.X.index_copy(0, rows, X))
        if batch.weights is None or new.weights is None:
            return batch
        # Generated trials get weight 1.
        weights = torch.ones_like(new.weights) if self.makes_new_trials else new.weights
        return batch.replace(weights=batch.weights.index_copy(0, rows, weights))

    def _scaling_of(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Return `centre_` and `spread_` in the batch's unit, which may differ from that of fit."""
        if self._has_prepared_trials and batch.classes is not None:
            # An estimator has fitted it to its own training trials, and now passes their batches.
            centre = constant_on(batch.X.device, self.centre_[:, None], self)
            return centre, batch.X.new_full((), self.spread_)
        first = batch.X[:4].detach()
        if first.is_cpu:
            unit = 1 / unit_correction(float(first.numpy().std(axis=2).mean()), self.spread_)
            return batch.send(self.centre_[:, None] * unit), torch.tensor(self.spread_ * unit)
        # Reading the amplitude would synchronise with the GPU.
        unit = 1 / unit_factor(first.std(dim=2, correction=0).mean(), self.spread_)
        return batch.send(self.centre_[:, None]) * unit, self.spread_ * unit

    def _checked_rewrite(self, batch: Batch) -> Batch:
        with torch.no_grad():
            new = self.rewrite(batch)
        check_returned_batch(new, batch, f"{type(self).__name__}.rewrite")
        if new.y is not batch.y or new.is_mixed:
            raise ValueError(f"{type(self).__name__}.rewrite must leave the labels as they are.")
        return new

    def _class_indices(self, batch: Batch) -> Tensor:
        """Map the batch's labels to indices into `classes_`, of shape (n_trials,)."""
        if batch.y.is_cpu:  # On a GPU, checking for an unseen class would synchronise.
            labels = batch.y.numpy() if batch.classes is None else batch.classes[batch.y.numpy()]
            return torch.from_numpy(encode_labels(labels, self.classes_))
        fitted_labels = self.classes_
        if batch.classes is not None:
            fitted_labels = indices_in(self.classes_, batch.classes.tolist())
        if fitted_labels.dtype.kind not in "iub":
            raise ValueError(f"y holds integers, but fit saw the classes {self.classes_.tolist()}.")
        on_device = constant_on(batch.y.device, fitted_labels.astype(np.int64), self)
        return (batch.y[:, None] == on_device).long().argmax(dim=1)

    def _subject_indices(self, batch: Batch) -> Tensor | None:
        """Map the batch's subjects to indices into `subjects_`, with -1 for an unseen subject."""
        if self.subjects_ is None:
            return torch.zeros_like(batch.y, dtype=torch.int64)
        if batch.subjects is None or batch.subject_names is None:
            return None
        indices = indices_in(batch.subject_names, self.subjects_.tolist())
        return constant_on(batch.X.device, indices, self)[batch.subjects]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_spread" in state and "spread_" not in state:
            state = {_NAMES_IN_OLD_PICKLES.get(name, name): value for name, value in state.items()}
        super().__setstate__(state)


def check_fitted(transform: LearningTransform) -> None:
    """Raise an error if the transform has not been fitted."""
    if not hasattr(transform, "classes_"):
        raise NotFittedError(
            f"{type(transform).__name__} is not fitted. Call fit(X, y) on the training trials, or "
            "give it to AugmentedEEGClassifier, which does."
        )


def named_classes(transform: LearningTransform, classes: Any = None) -> list[str]:
    """Return the class name of each label of a fitted transform, given its setting `classes`."""
    labels, names = transform.classes_.tolist(), transform.class_names_
    return class_names_of(labels, classes, dict(zip(labels, names, strict=True)) if names else None)


def electrodes_of(transform: LearningTransform) -> Electrodes | None:
    """Return the channels that a transform was fitted to, if they had names."""
    names = transform.ch_names_
    return None if names is None else Electrodes.named(names, transform.positions_)


def indices_in(values: np.ndarray, known: list[Any]) -> np.ndarray:
    """Return the index of each value in `known`, or -1 if it is not there."""
    index = {value: i for i, value in enumerate(known)}
    return np.array([index.get(value, -1) for value in values.tolist()])
