"""The base class of transforms that learn from trials."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from sklearn.exceptions import NotFittedError
from torch import Tensor

from .._core.archive import pack, unpack
from .._core.arguments import check_number
from .._core.channels import channel_order
from .._core.files import write_atomically
from .._core.labels import check_classes, check_labels, encode_labels
from .._core.trials import check_trials
from .._core.units import unit_factor
from ..transforms.base import BaseTransform
from ..transforms.batch import Batch

_CHUNK = 64  # trials made at once


class LearningTransform(BaseTransform):
    """A transform that is fitted to labelled trials before it is used.

    Subclasses work on trials whose channels are centred and whose overall spread is 1, with
    class indices for labels. This class translates to and from the user's units and labels.
    """

    _needs_classes = True
    _min_classes: ClassVar[int] = 1
    # Set where the training part has been fitted to already, so that an estimator does not refit.
    _is_frozen = False

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from training trials. Never include trials that will be tested on.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials, in any unit.
        y : array-like, shape (n_trials,) | None
            The labels. None takes a dataset's targets, or the event names of Epochs.

        Returns
        -------
        self
        """
        trials = check_trials(X, y)
        check_classes(trials.labels, type(self).__name__, 2, self._min_classes)
        classes, codes, counts = np.unique(trials.labels, return_inverse=True, return_counts=True)
        centre = trials.X.mean(axis=(0, 2), dtype=np.float64)
        centred = trials.X - centre[:, None]
        spread = float(centred.std())
        if spread <= 1e-9 * np.abs(centre).max():
            raise ValueError("X is flat on every channel, which leaves nothing to learn.")
        self.__dict__.pop("classes_", None)
        self._centre, self._spread, self._counts = centre, spread, counts
        self._shape, self._ch_names = trials.X.shape[1:], trials.ch_names
        centred /= spread
        self._fit(centred, codes, trials.sfreq)
        self.classes_ = classes
        self._reseed(self._seed)
        return self

    def sample(self, y: Any) -> np.ndarray:
        """Make one new trial for each label, a few at a time to bound the memory.

        Parameters
        ----------
        y : array-like, shape (n_trials,)
            Labels among those seen at fit; see also :meth:`labels_to_balance`.

        Returns
        -------
        ndarray, shape (n_trials, n_channels, n_times)
            New trials as float32, in the unit given to :meth:`fit`.
        """
        self._check_fitted()
        codes = encode_labels(check_labels(y), self.classes_)
        X = np.empty((len(codes), *self._shape), dtype=np.float32)
        for start in range(0, len(codes), _CHUNK):
            with torch.no_grad():
                new = self._sample(codes[start : start + _CHUNK]).cpu().numpy()
            X[start : start + _CHUNK] = new * self._spread + self._centre[:, None]
        return X

    def labels_to_balance(self) -> np.ndarray:
        """List the labels whose samples would make each class seen at fit as large as the largest.

        Returns
        -------
        ndarray, shape (n_missing,)
        """
        self._check_fitted()
        return np.repeat(self.classes_, self._counts.max() - self._counts)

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
            ``ratio=0`` it only evens them out.

        Returns
        -------
        X : ndarray, shape (n_trials + n_new, n_channels, n_times)
            In the unit of the input.
        y : ndarray, shape (n_trials + n_new,)
        """
        check_number("ratio", ratio, 0)
        trials = check_trials(X, y)
        self.fit(X, trials.labels)
        sizes = np.rint(self._counts * (1 + ratio)).astype(int)
        labels = np.repeat(self.classes_, (sizes.max() if balance else sizes) - self._counts)
        return np.concatenate([trials.X, self.sample(labels)]), np.concatenate(
            [trials.labels, labels]
        )

    def save(self, path: str | Path) -> None:
        """Write the fitted transform to one file, which holds arrays and no code.

        Parameters
        ----------
        path : str | Path
            The file, by convention ending in ``.npz``. It is replaced whole or not at all.
        """
        write_atomically(Path(path).expanduser(), self._to_bytes())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a transform that :meth:`save` wrote.

        Parameters
        ----------
        path : str | Path
            The file.

        Returns
        -------
        transform
            Fitted, and at the point in its random draws at which it was saved.
        """
        return cls._from_bytes(Path(path).expanduser().read_bytes(), path)

    def _fit(self, X: np.ndarray, codes: np.ndarray, sfreq: float | None) -> None:
        raise NotImplementedError

    def _sample(self, codes: np.ndarray) -> Tensor:
        raise NotImplementedError

    def _rewrite(self, batch: Batch) -> Batch:
        """Return a new version of every trial of a standardised batch."""
        raise NotImplementedError

    def _state(self) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _restore(self, state: dict[str, np.ndarray]) -> None:
        raise NotImplementedError

    def _augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        self._check_fitted()
        order = channel_order(batch.X.shape[1], batch.ch_names, self._shape[0], self._ch_names)
        if batch.X.shape[2] != self._shape[1]:
            raise ValueError(
                f"X has {batch.X.shape[2]} samples a trial, but fit saw {self._shape[1]}."
            )
        codes, X = self._class_indices(batch), batch.X.clone()
        if not selected.any():
            return replace(batch, X=X)
        rows = batch.send(np.flatnonzero(selected))
        real = X.index_select(0, rows)
        if order is not None:
            real = real[:, batch.send(order)]
        # Fitting on Epochs in volts and then loading microvolts is usual, so follow the batch.
        unit = 1 / unit_factor(real[:4].std(dim=2, correction=0).mean(), self._spread)
        centre, spread = (
            batch.send(self._centre.astype(np.float32))[:, None] * unit,
            self._spread * unit,
        )
        weights = None if batch.weights is None else batch.weights[rows]
        standard = (real - centre).div_(spread)
        with torch.no_grad():
            new = self._rewrite(Batch(standard, codes[rows], weights=weights))
        # Adding the change keeps untouched samples exactly as they were.
        real = real.addcmul_(new.X - standard, spread)
        X[rows] = real if order is None else real[:, batch.send(order.argsort())]
        if batch.weights is not None and new.weights is not None:
            return replace(batch, X=X, weights=batch.weights.index_copy(0, rows, new.weights))
        return replace(batch, X=X)

    def _class_indices(self, batch: Batch) -> Tensor:
        if batch.y.is_cpu:  # On another device, looking for an unseen class would wait for it.
            labels = batch.y.numpy() if batch.classes is None else batch.classes[batch.y.numpy()]
            return torch.from_numpy(encode_labels(labels, self.classes_))
        known = (
            self.classes_ if batch.classes is None else encode_labels(self.classes_, batch.classes)
        )
        if known.dtype.kind not in "iub":
            raise ValueError(f"y holds integers, but fit saw the classes {self.classes_.tolist()}.")
        return (batch.y[:, None] == batch.send(known.astype(np.int64))).long().argmax(dim=1)

    def _check_fitted(self) -> None:
        if not hasattr(self, "classes_"):
            raise NotFittedError(
                f"{type(self).__name__} is not fitted. Call fit(X, y) on the training trials, or "
                "give it to AugmentedEEGClassifier, which does."
            )

    def _fresh_copy(self, seed: int) -> Self:
        return copy.deepcopy(self) if self._is_frozen else super()._fresh_copy(seed)

    def _to_bytes(self) -> bytes:
        self._check_fitted()
        header = {
            "settings": {**self.get_params(), "random_state": self._seed},
            "shape": self._shape,
            "spread": self._spread,
            "ch_names": self._ch_names,
            "draws": self.rng.bit_generator.state,
        }
        common = {"classes": self.classes_, "counts": self._counts, "centre": self._centre}
        return pack(type(self).__name__, header, {**common, **self._state()})

    @classmethod
    def _from_bytes(cls, content: bytes, source: Any) -> Self:
        header, arrays = unpack(content, cls.__name__, source)
        self = cls(**header["settings"])
        self._shape, self._spread = tuple(header["shape"]), header["spread"]
        self._ch_names, self._centre, self._counts = (
            header["ch_names"],
            arrays["centre"],
            arrays["counts"],
        )
        self.rng.bit_generator.state = header["draws"]
        self._restore(arrays)
        self.classes_ = arrays["classes"]
        return self
