"""The base class of every transform in the package."""

import copy
import inspect
import zlib
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
import torch
from braindecode.augmentation import Compose, Mixup, Transform
from torch import Tensor
from torch.utils.data import get_worker_info

from .._core.arguments import Seed, check_number, check_seed, match_name
from .._core.devices import full_precision
from .._core.electrodes import overriding_positions
from .._core.trials import check_finite, check_trials
from .batch import Batch, read_labels, read_other_targets, write_labels


class BaseTransform(Transform):
    """The class to inherit from for a transform that has nothing to learn.

    Store each argument of ``__init__`` under its own name, and implement :meth:`augment`. The
    subclass is then a braindecode ``Transform`` that is seeded, shows its settings, survives
    ``clone``, and passes subjects, weights and mixed labels on. :func:`check_transform` tests it.

    Parameters
    ----------
    probability : float
        Chance that a trial is transformed.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    Attributes
    ----------
    rng : numpy.random.Generator
        The source of all draws. Each loader worker and each epoch gets its own stream.
    mixes_labels : bool
        Set it to True in a subclass that fills in ``y_b`` and ``lam``.
    needs_classes : bool
        Set it to True in a subclass that works within a class, and so cannot follow a mixer.

    See Also
    --------
    LearningTransform : The subclass for a transform that is fitted to trials.
    check_transform : Tests a subclass.

    Examples
    --------
    >>> class RandomGain(BaseTransform):
    ...     def augment(self, batch, selected):
    ...         gains = self.rng.uniform(0.8, 1.2, (len(batch.X), 1, 1))
    ...         return batch.with_trials(batch.X * batch.send(gains), selected)
    >>> RandomGain(probability=0.9)
    RandomGain(probability=0.9, random_state=None)
    """

    mixes_labels: ClassVar[bool] = False
    needs_classes: ClassVar[bool] = False
    _is_frozen = False
    _has_arbitrary_seed = False  # whether an unseeded estimator drew the seed at random

    def __init__(self, probability: float = 0.5, random_state: Seed = None) -> None:
        check_number("probability", probability, 0, 1)
        super().__init__(probability)
        self.random_state = random_state
        self._reseed(check_seed(random_state))

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        """Transform some trials of a batch. Subclasses implement this.

        Parameters
        ----------
        batch : Batch
            The trials, which must not be changed in place.
        selected : ndarray of bool, shape (n_trials,)
            The rows to transform, drawn with the transform's probability.

        Returns
        -------
        Batch
            A new batch, in which only the selected rows differ.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement augment(batch, selected).")

    def check_design(self, classes: np.ndarray, n_channels: int, n_times: int) -> None:
        """Raise a ``ValueError`` for data on which the transform cannot work.

        The benchmark calls this before any training. By default all data passes.

        Parameters
        ----------
        classes : ndarray, shape (n_classes,)
            The labels.
        n_channels, n_times : int
            The shape of a trial.
        """

    def labels_produced(self, labels: np.ndarray) -> np.ndarray:
        """Return the string labels that the output can contain, in a subclass that changes labels.

        Parameters
        ----------
        labels : ndarray, shape (n_labels,)
            The input labels.

        Returns
        -------
        ndarray, shape (n_produced,)
            The input labels and any new ones. They become the batch's ``classes``.
        """
        return labels

    @property
    def uses_labels(self) -> bool:
        """Whether targets must be class labels. Otherwise any targets are passed through."""
        return self.mixes_labels or self.needs_classes

    @property
    def seed(self) -> int:
        """The integer that ``random_state`` gave, for seeding other libraries."""
        return self._seed

    def forward(self, X: Any, y: Any = None) -> Any:
        """Augment a batch.

        Parameters
        ----------
        X : Tensor | ndarray | mne.Epochs, shape (n_trials, n_channels, n_times)
            The trials, or one trial of shape (n_channels, n_times). Left untouched.
        y : array-like, shape (n_trials,) | tuple | None
            The labels, or the ``(y_a, y_b, lam)`` of a label mixer. A transform that does not
            use labels takes targets of any shape and type.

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
        elif self.mixes_labels or self.needs_classes:
            raise ValueError(f"{type(self).__name__} needs labels: call it with (X, y).")
        if self.mixes_labels:
            check_followers(self)
        result = apply_to_batch(self, batch)
        out = result.X[0] if is_single else result.X
        return out if y is None else (out, write_labels(batch, result, y))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, by the names of the constructor's arguments."""
        settings: dict[str, Any] = {}
        for cls in type(self).__mro__:
            parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]  # type: ignore[misc]
            named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
            if missing := [name for name in named if not hasattr(self, name)]:
                raise TypeError(
                    f"{cls.__name__}.__init__ must store its argument as self.{missing[0]}."
                )
            settings |= {name: getattr(self, name) for name in named}
            if len(named) == len(parameters):  # It has no *args or **kwargs to pass to its parent.
                break
        return settings

    def set_params(self, **params: Any) -> Self:
        """Change settings. The transform is reset: it is reseeded, and unfitted if it learns."""
        settings = self.get_params()
        for name, value in params.items():
            settings[match_name(f"setting of {type(self).__name__}", name, settings)] = value
        self.__dict__ = type(self)(**settings).__dict__
        return self

    def __repr__(self) -> str:
        return repr_of(self, self.get_params())

    def _reseed(self, seed: int, worker_seed: int | None = None) -> None:
        self._seed, self._worker_seed = seed, worker_seed
        # The class name is mixed in, so that different transforms with one seed select different
        # trials.
        name = zlib.crc32(type(self).__name__.encode())
        self.rng = np.random.default_rng([seed, name, worker_seed or 0])

    def _read_trials(self, X: Any) -> Batch:
        if isinstance(X, Tensor) and X.ndim == 3 and X.numel():
            data, info = X.float(), None
            # Checking the values on a GPU would synchronise.
            if data.device.type == "cpu" and not data.sum().isfinite():
                check_finite(data.detach().numpy())
        else:
            trials = check_trials(X)
            data, info = torch.from_numpy(trials.X.astype(np.float32)), trials.info
        y, names = data.new_zeros(len(data), dtype=torch.int64), info and list(info["ch_names"])
        return Batch(data, y, ch_names=names, positions=overriding_positions(info))

    def _read_labels(self, batch: Batch, y: Any) -> Batch:
        try:
            return read_labels(batch, y, self.labels_produced)
        except (ValueError, TypeError, RuntimeError) as error:
            if self.uses_labels:
                raise ValueError(
                    f"{type(self).__name__} needs one class label per trial: {error}"
                ) from None
            return read_other_targets(batch, y)


def repr_of(instance: Any, settings: dict[str, Any]) -> str:
    """Write an object as a call of its class with its settings."""
    arguments = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return f"{type(instance).__name__}({arguments})"


def select_trials(transform: BaseTransform, n_trials: int) -> np.ndarray:
    """Draw a boolean mask, of shape (n_trials,), of the rows that a transform is to change."""
    # A loader worker holds a new copy of the transform in each epoch. The worker's own seed
    # is what tells those copies apart.
    worker = get_worker_info()
    if worker is not None and worker.seed != transform._worker_seed:
        transform._reseed(transform.seed, worker.seed)
    return transform.rng.random(n_trials) < transform.probability


def apply_to_batch(
    transform: BaseTransform, batch: Batch, selected: np.ndarray | None = None
) -> Batch:
    """Augment the selected trials; by default they are drawn with the transform's probability."""
    name = type(transform).__name__
    if batch.is_mixed:
        check_may_follow_mixer(name, transform.mixes_labels, transform.needs_classes)
    selected = select_trials(transform, len(batch.X)) if selected is None else selected
    with full_precision():
        result = transform.augment(batch, selected)
    check_returned_batch(result, batch, f"{name}.augment")
    if result.is_mixed and not (batch.is_mixed or transform.mixes_labels):
        raise ValueError(f"{name} mixes labels, so its class must set mixes_labels = True.")
    return result


def check_returned_batch(result: Any, given: Batch, hook: str) -> None:
    """Raise an error unless a subclass's hook returned a batch with the shape of its input."""
    if not isinstance(result, Batch):
        raise TypeError(
            f"{hook} must return a Batch, such as batch.replace(X=…), got {type(result).__name__}."
        )
    if result.X.shape != given.X.shape:
        raise ValueError(
            f"{hook} must keep the shape {tuple(given.X.shape)}, got {tuple(result.X.shape)}."
        )


def fresh_copy(transform: BaseTransform, seed: int, is_stated: bool) -> BaseTransform:
    """Return an unused copy, which takes `seed` if the transform has none of its own.

    `is_stated` is false for a seed that was drawn at random.
    """
    if transform._is_frozen:
        return copy.deepcopy(transform)
    settings = copy.deepcopy(transform.get_params())
    if transform.random_state is None and "random_state" in settings:
        settings["random_state"] = seed
    fresh = type(transform)(**settings)
    if fresh.random_state is None:  # Its constructor takes no seed.
        fresh._reseed(seed)
    if transform.random_state is None and not is_stated:
        mark_seed_as_arbitrary(fresh)
    return fresh


def mark_seed_as_arbitrary(transform: BaseTransform) -> None:
    """Record that the seed of a copy was drawn at random, and so will differ in the next run."""
    transform._has_arbitrary_seed = True


def stated_seed(transform: BaseTransform) -> int | None:
    """Return the seed if a user's setting determines it, or else None."""
    is_stated = transform.random_state is not None and not transform._has_arbitrary_seed
    return transform.seed if is_stated else None


def restart_draws(transform: BaseTransform) -> None:
    """Reset the transform's random generator to the start of its stream."""
    transform._reseed(transform.seed)


def freeze(transform: BaseTransform) -> None:
    """Mark a transform as fitted to the training set already, so that no estimator refits it."""
    transform._is_frozen = True


def check_may_follow_mixer(name: str, mixes_labels: bool, needs_classes: bool) -> None:
    """Raise an error for a transform that cannot handle mixed labels."""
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


_PASSES_THROUGH = ("torch.nn.modules.module", "braindecode.augmentation.base", "braindecode_aug.")


def check_followers(mixer: Transform) -> None:
    """Raise an error if a later transform would fail on mixed labels, or corrupt them.

    braindecode's ``Compose`` does not pass a transform the others, and its transforms fail before
    our code could explain why. So the list is looked up in the call stack.
    """
    current, frame = mixer, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PASSES_THROUGH):
        if frame.f_code is Compose.forward.__code__:
            compose = frame.f_locals["self"]
            steps = list(compose.transforms)
            if current in steps:
                _refuse_stock_transforms(steps[steps.index(current) + 1 :], mixer)
            current = compose
        frame = frame.f_back


def _refuse_stock_transforms(followers: Iterable[Any], mixer: Transform) -> None:
    for follower in followers:
        if isinstance(follower, Compose):
            _refuse_stock_transforms(follower.transforms, mixer)
        elif getattr(type(follower), "forward", None) is Transform.forward:
            name, first = type(follower).__name__, type(mixer).__name__
            advice = f"Move {name} before {first}, or use braindecode_aug.TrialLoader."
            if isinstance(follower, Mixup):
                advice = "Remove one of the two mixers."
            raise ValueError(f"{name} cannot take the mixed labels of {first}. {advice}")
