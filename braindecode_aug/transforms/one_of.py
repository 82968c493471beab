"""Draw one of several transforms for each trial."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np
import torch
from sklearn.utils.metaestimators import available_if
from torch import Tensor

from .._core.arguments import Seed, derive_seed
from .._core.trials import check_trials
from . import chain
from .base import BaseTransform, repr_of
from .batch import Batch


class OneOf(BaseTransform):
    r"""Apply one of several transforms to each trial, drawn at random.

    The transforms' own probabilities :math:`p_k` are their relative chances. With this one's
    probability :math:`p`, a trial gets transform :math:`k` with the chance

    .. math:: p \, \frac{p_k}{\sum_j p_j}

    Each receives the original batch, so several may mix labels. Those that learn are fitted by
    :meth:`fit`, which :class:`AugmentedEEGClassifier` and the benchmark call.

    Parameters
    ----------
    transforms : list of Transform
        Ours or braindecode's. They are copied.
    probability : float
        Chance that a trial gets any of them.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws, and of each transform that has no seed of its own.

    Examples
    --------
    >>> either = OneOf([TimeMask(), TimeShift()], random_state=0)
    >>> either(torch.randn(4, 3, 100)).shape
    torch.Size([4, 3, 100])
    """

    def __init__(
        self, transforms: Sequence[Any], probability: float = 1.0, random_state: Seed = None
    ) -> None:
        is_list = isinstance(transforms, list | tuple)
        if not (is_list and transforms and all(map(_is_transform, transforms))):
            raise TypeError(
                "transforms must be a list of transform objects, such as [TimeMask(), TimeShift()], "
                f"got {transforms!r}."
            )
        chances = np.array([member.probability for member in transforms], float)
        if not chances.any():
            raise ValueError("All transforms have probability 0, so none can be drawn.")
        super().__init__(probability, random_state)
        self.transforms = transforms
        self._chances = chances / chances.sum()
        self._members = copy.deepcopy(list(transforms))
        for member in self._members:
            vars(member)["_probability"] = 1.0
        self._reseed(self.seed)

    @property
    def mixes_labels(self) -> bool:  # type: ignore[override]
        return any(map(chain.mixes_labels, self._members))

    @property
    def needs_classes(self) -> bool:  # type: ignore[override]
        return any(map(chain.needs_classes, self._members))

    @property
    def uses_labels(self) -> bool:
        return super().uses_labels or any(member.uses_labels for member in self._ours)

    @available_if(lambda self: any(map(chain.learns, self._members)))
    def fit(
        self, X: Any, y: Any = None, subjects: Any = None, *, info: mne.Info | None = None
    ) -> Self:
        """Fit the transforms that learn. This method exists only if there are any.

        Parameters
        ----------
        X, y, subjects, info
            As for :meth:`LearningTransform.fit`.

        Returns
        -------
        self
        """
        trials = check_trials(X, y, subjects=subjects, info=info)
        for member in filter(chain.learns, self._members):
            chain.fit_transform_to(member, trials)
        self._reseed(self.seed)
        return self

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        drawn = self.rng.choice(len(self._members), len(selected), p=self._chances)
        merged = batch
        for number, member in enumerate(self._members):
            rows = selected & (drawn == number)
            new = chain.run_transform(member, batch, rows)
            merged = _with_rows(merged, new, batch.send(rows))
        return merged

    def check_design(self, classes: np.ndarray, n_channels: int, n_times: int) -> None:
        for member in self._ours:
            member.check_design(classes, n_channels, n_times)

    def labels_produced(self, labels: np.ndarray) -> np.ndarray:
        return np.concatenate([labels, *(member.labels_produced(labels) for member in self._ours)])

    def __repr__(self) -> str:
        members = ", ".join(repr_of(step, chain.settings_of(step)) for step in self.transforms)
        return f"OneOf([{members}], probability={self.probability!r}, random_state={self.random_state!r})"

    @property
    def _ours(self) -> list[BaseTransform]:
        return [member for member in self._members if isinstance(member, BaseTransform)]

    def _reseed(self, seed: int, worker_seed: int | None = None) -> None:
        super()._reseed(seed, worker_seed)
        for number, member in enumerate(getattr(self, "_members", ())):
            if isinstance(member, BaseTransform):
                base = derive_seed(seed, number) if member.random_state is None else member.seed
                member._reseed(base, worker_seed)
            else:
                chain.reseed_foreign(member, derive_seed(seed, number, worker_seed or 0))


def _is_transform(value: Any) -> bool:
    return callable(value) and not isinstance(value, type) and hasattr(value, "probability")


def _with_rows(batch: Batch, new: Batch, rows: Tensor) -> Batch:
    """Take some rows from another version of the batch, with all that is attached to them."""
    if new.is_mixed != batch.is_mixed:
        batch, new = _as_mixed(batch), _as_mixed(new)
    taken = {}
    for name in ("X", "y", "y_b", "lam", "weights", "weights_b"):
        if (old := getattr(batch, name)) is not None:
            mask = rows.view(-1, *[1] * (old.ndim - 1))
            taken[name] = torch.where(mask, getattr(new, name).to(old.dtype), old)
    return batch.replace(**taken)


def _as_mixed(batch: Batch) -> Batch:
    """Give unmixed trials their own label as the second one."""
    if batch.is_mixed:
        return batch
    return batch.replace(y_b=batch.y, lam=batch.X.new_ones(len(batch.X)), weights_b=batch.weights)
