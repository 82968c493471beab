"""The base class of every transform in the package."""

import copy
import inspect
import zlib
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from braindecode.augmentation import Transform
from torch import Tensor
from torch.utils.data import get_worker_info

from .._core.arguments import Seed, check_number, check_seed, match_name
from .._core.labels import check_labels, encode_labels
from .._core.trials import check_finite, check_trials
from .batch import Batch, is_triple


class BaseTransform(Transform):
    """A braindecode transform that knows its settings and passes mixed labels on.

    A subclass stores each argument of ``__init__`` under its own name and implements
    ``_augment``.
    """

    _mixes_labels: ClassVar[bool] = False
    _needs_classes: ClassVar[bool] = False

    def __init__(self, probability: float, random_state: Seed) -> None:
        check_number("probability", probability, 0, 1)
        super().__init__(probability)
        self.random_state = random_state
        self._reseed(check_seed(random_state))

    def forward(self, X: Any, y: Any = None) -> Any:
        """Augment a batch.

        Parameters
        ----------
        X : Tensor | ndarray | mne.Epochs, shape (n_trials, n_channels, n_times)
            The trials, or one trial of shape (n_channels, n_times). Left untouched.
        y : array-like, shape (n_trials,) | tuple | None
            The labels, or the ``(y_a, y_b, lam)`` of a label mixer.

        Returns
        -------
        X : Tensor, shape (n_trials, n_channels, n_times)
            The augmented trials as float32, in the same order and on the same device.
        y : Tensor | ndarray | tuple
            The labels, as an array if they are strings; ``(y_a, y_b, lam)`` from a label
            mixer onwards. Left out if no labels were given.
        """
        is_single = isinstance(X, Tensor | np.ndarray) and X.ndim == 2
        batch = self._read_trials(X[None] if is_single else X)
        if y is not None:
            batch = self._read_labels(batch, y)
        elif self._mixes_labels or self._needs_classes:
            raise ValueError(f"{type(self).__name__} needs labels: call it with (X, y).")
        batch = self._transform_batch(batch)
        out = batch.X[0] if is_single else batch.X
        return out if y is None else (out, _write_labels(batch))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, by the names of the constructor's arguments."""
        settings: dict[str, Any] = {}
        for cls in type(self).__mro__:
            parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]  # type: ignore[misc]
            named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
            settings |= {name: getattr(self, name) for name in named}
            if len(named) == len(parameters):  # It hands no further arguments to its parent.
                break
        return settings

    def set_params(self, **params: Any) -> Self:
        """Change settings. The transform starts afresh: reseeded, and unfitted if it learns."""
        settings = self.get_params()
        for name, value in params.items():
            settings[match_name(f"setting of {type(self).__name__}", name, settings)] = value
        self.__dict__ = type(self)(**settings).__dict__
        return self

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({settings})"

    def _fresh_copy(self, seed: int) -> Self:
        """Return an unused copy, which takes `seed` if this transform has none."""
        settings = copy.deepcopy(self.get_params())
        if self.random_state is None:
            settings["random_state"] = seed
        return type(self)(**settings)

    def _augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        """Return a new batch, in which only the rows where `selected` is true have changed."""
        raise NotImplementedError

    def _labels_produced(self, labels: np.ndarray) -> np.ndarray:
        """Return the string labels that can come out when `labels` go in."""
        return labels

    def _transform_batch(self, batch: Batch) -> Batch:
        if batch.is_mixed:
            check_may_follow_mixer(type(self).__name__, self._mixes_labels, self._needs_classes)
        # A loader worker holds a copy of this object, made anew each epoch. The worker's
        # own seed is what tells those copies apart.
        worker = get_worker_info()
        if worker is not None and worker.seed != self._worker_seed:
            self._reseed(self._seed, worker.seed)
        return self._augment(batch, self.rng.random(len(batch.X)) < self.probability)

    def _reseed(self, seed: int, worker_seed: int | None = None) -> None:
        self._seed, self._worker_seed = seed, worker_seed
        # With the name mixed in, unlike transforms that share a seed do not pick the same trials.
        name = zlib.crc32(type(self).__name__.encode())
        self.rng = np.random.default_rng([seed, name, worker_seed or 0])

    def _read_trials(self, X: Any) -> Batch:
        if isinstance(X, Tensor) and X.ndim == 3 and X.numel():
            data, ch_names = X.float(), None
            # Looking at the values on another device would wait for it.
            if data.device.type == "cpu" and not data.sum().isfinite():
                check_finite(data.detach().numpy())
        else:
            trials = check_trials(X)
            data, ch_names = torch.from_numpy(trials.X.astype(np.float32)), trials.ch_names
        return Batch(data, data.new_zeros(len(data), dtype=torch.int64), ch_names=ch_names)

    def _read_labels(self, batch: Batch, y: Any) -> Batch:
        n_trials, device = len(batch.X), batch.X.device
        parts = list(y[:2]) if is_triple(y) else [y]
        classes = None
        if not all(isinstance(part, Tensor) and part.shape == (n_trials,) for part in parts):
            parts = [check_labels(p if np.ndim(p) else [p], n_trials) for p in parts]
            if parts[0].dtype.kind in "US":
                classes = np.unique(self._labels_produced(np.concatenate(parts)))
                parts = [encode_labels(part, classes) for part in parts]
        parts = [torch.as_tensor(part).to(device, copy=True) for part in parts]
        if not is_triple(y):
            return replace(batch, y=parts[0], classes=classes)
        lam = torch.as_tensor(y[2]).to(device)
        return replace(batch, y=parts[0], y_b=parts[1], lam=lam, classes=classes)


def check_may_follow_mixer(name: str, mixes_labels: bool, needs_classes: bool) -> None:
    """Refuse a transform that cannot be right on labels that are already mixed."""
    if mixes_labels:
        raise ValueError(
            f"{name} follows another label mixer, but a trial can carry only two labels. "
            "Remove one of the two mixers."
        )
    if needs_classes:
        raise ValueError(
            f"{name} works within a class, so it cannot follow a label mixer. "
            f"Move {name} before the mixer."
        )


def _write_labels(batch: Batch) -> Any:
    def decode(codes: Any) -> Any:
        return codes if batch.classes is None else batch.classes[codes.cpu().numpy()]

    return (decode(batch.y), decode(batch.y_b), batch.lam) if batch.is_mixed else decode(batch.y)
