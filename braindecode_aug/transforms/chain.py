"""Run a list of transforms, ours and braindecode's, on a batch."""

import copy
import inspect
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import torch
from braindecode.augmentation import Compose, Mixup, SegmentationReconstruction
from sklearn.base import clone
from torch import Tensor

from .._core.arguments import derive_seed, match_name, parameters_of
from .._core.trials import Trials
from .base import BaseTransform, apply_to_batch, check_may_follow_mixer, fresh_copy, select_trials
from .batch import Batch, is_triple, mix_labels


def as_chain(transforms: Any) -> list[Any]:
    """Flatten None, one transform, a list or a ``Compose`` into a list, and check its order."""
    if transforms is None:
        return []
    if isinstance(transforms, Compose):
        transforms = transforms.transforms
    if not isinstance(transforms, list | tuple):
        if isinstance(transforms, type) or not callable(transforms):
            raise TypeError(
                f"transforms must be transform objects, such as [CropCatTemporal()], got {transforms!r}."
            )
        return [transforms]
    chain = [step for item in transforms for step in as_chain(item)]
    for i, step in enumerate(chain):
        if any(mixes_labels(earlier) for earlier in chain[:i]):
            check_may_follow_mixer(type(step).__name__, mixes_labels(step), needs_classes(step))
    return chain


def mixes_labels(transform: Any) -> bool:
    """Return whether a transform is known to return ``(y_a, y_b, lam)``."""
    return isinstance(transform, Mixup) or getattr(transform, "mixes_labels", False)


def needs_classes(transform: Any) -> bool:
    """Return whether a transform is known to work within a class."""
    if isinstance(transform, SegmentationReconstruction):
        return True
    return getattr(transform, "needs_classes", False)


def settings_of(transform: Any) -> dict[str, Any]:
    """Return a transform's settings, which braindecode's own do not report."""
    if hasattr(transform, "get_params"):
        return transform.get_params()
    names = parameters_of(type(transform))
    return {name: getattr(transform, name) for name in names if hasattr(transform, name)}


def with_settings(transform: Any, **settings: Any) -> Any:
    """Return a copy of a transform with some settings changed."""
    changed = copy.deepcopy(transform)
    if hasattr(changed, "set_params"):
        return changed.set_params(**settings)
    for name, value in settings.items():
        known = match_name(f"setting of {type(changed).__name__}", name, settings_of(changed))
        setattr(changed, "_probability" if known == "probability" else known, value)
    return changed


def fresh_copies(chain: Sequence[Any], seed: int, is_stated: bool = True) -> list[Any]:
    """Copy transforms in their unfitted state, and seed those that lack a seed of their own.

    `is_stated` is false for a seed that was drawn at random.
    """
    copies = []
    for position, transform in enumerate(chain):
        derived_seed = derive_seed(seed, position)
        if isinstance(transform, BaseTransform):
            copies.append(fresh_copy(transform, derived_seed, is_stated))
        else:
            copies.append(clone(transform, safe=False))
            reseed_foreign(copies[-1], derived_seed)
    return copies


def learns(transform: Any) -> bool:
    """Return whether a transform, ours or the user's, is to be fitted to each training set."""
    return hasattr(transform, "fit") and not getattr(transform, "_is_frozen", False)


def fit_transform_to(transform: Any, trials: Trials) -> None:
    """Fit a transform, passing the subjects and the channels if its `fit` accepts them."""
    parameters = inspect.signature(transform.fit).parameters
    has_kwargs = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    passes_on = has_kwargs and isinstance(transform, BaseTransform)
    metadata = {"subjects": trials.subjects, "info": trials.info}
    accepted = {name: value for name, value in metadata.items() if passes_on or name in parameters}
    # Our own fit reads the class names and the start time too. Any other gets an array.
    is_our_fit = getattr(transform.fit, "__module__", "").startswith("braindecode_aug.")
    transform.fit(trials if is_our_fit else trials.X, trials.labels, **accepted)


def reseed_foreign(transform: Any, seed: int) -> None:
    """Give one of braindecode's transforms a new random stream."""
    if isinstance(getattr(transform, "rng", None), np.random.RandomState):
        transform.rng = np.random.RandomState(seed)


def run_chain(chain: Sequence[Any], batch: Batch) -> Batch:
    """Apply each transform in turn."""
    for are_generators, steps in groupby(chain, _makes_new_trials):
        if are_generators:
            batch = _run_generators(list(steps), batch)
        else:
            for transform in steps:
                batch = run_transform(transform, batch)
    return batch


def _makes_new_trials(transform: Any) -> bool:
    return isinstance(transform, BaseTransform) and getattr(transform, "makes_new_trials", False)


def _run_generators(generators: list[BaseTransform], batch: Batch) -> Batch:
    """Apply transforms that replace whole trials, without generating what a later one replaces."""
    selections = [select_trials(transform, len(batch.X)) for transform in generators]
    for position, transform in enumerate(generators):
        is_replaced_later = np.any(selections[position + 1 :], axis=0)
        batch = apply_to_batch(transform, batch, selections[position] & ~is_replaced_later)
    return batch


def run_transform(transform: Any, batch: Batch, selected: np.ndarray | None = None) -> Batch:
    """Apply any transform, keeping all that the batch carries attached to the right rows.

    Only a `BaseTransform` takes `selected`. Any other sees just (X, y), and selects its own rows.
    """
    if isinstance(transform, BaseTransform):
        return apply_to_batch(transform, batch, selected)
    if isinstance(transform, Mixup):
        # Mixing row numbers in place of labels reveals each trial's partner.
        rows = torch.arange(len(batch.X), device=batch.X.device)
        X, (_, partner, lam) = _call(transform, batch.X, rows)
        return mix_labels(batch, X, partner, lam)

    name = type(transform).__name__
    X, y = _call(transform, batch.X, batch.y)
    if is_triple(y) and batch.is_mixed:
        check_may_follow_mixer(name, True, False)
    if batch.weights is None and not batch.is_mixed:
        if is_triple(y):
            return replace(batch, X=X, y=y[0], y_b=y[1], lam=y[2])
        return replace(batch, X=X, y=y)

    may_have_moved_rows = is_triple(y) or needs_classes(transform)
    if may_have_moved_rows or not (_is_stock(transform) or torch.equal(y, batch.y)):
        if batch.is_mixed:
            raise ValueError(f"{name} changes labels, so move it before the label mixer.")
        raise ValueError(
            f"{name} mixes or reorders trials without reporting their sources, so per-trial weights "
            "cannot follow them. Use SegmentRecombination, CropCat or Mixup in its place."
        )
    return replace(batch, X=X)


def _call(transform: Any, X: Tensor, y: Tensor) -> tuple[Tensor, Any]:
    """Call a transform. Some of braindecode's need float64, and run on the CPU if the device lacks it."""
    if X.device.type in ("cpu", "cuda") or not _is_stock(transform):
        return transform(X, y)
    new, target = transform(X.cpu(), y.cpu())
    if is_triple(target):
        y_a, y_b, lam = target
        return new.float().to(X.device), tuple(v.to(X.device) for v in (y_a, y_b, lam.float()))
    return new.float().to(X.device), target.to(X.device)


def _is_stock(transform: Any) -> bool:
    """Return whether it is one of braindecode's transforms, or a subclass with the same operation."""
    parts = (type(transform), getattr(transform, "operation", None))
    return any(getattr(part, "__module__", "").startswith("braindecode.") for part in parts)
