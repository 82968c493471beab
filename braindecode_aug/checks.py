"""Conformance checks for transforms."""

import copy
import multiprocessing
import pickle
import random
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from braindecode.augmentation import AugmentedDataLoader, Mixup, SignFlip, Transform
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from torch import Tensor
from torch.utils.data import TensorDataset

from ._core.trials import Trials, check_trials
from ._core.units import MICROVOLTS_PER_VOLT, amplitude, microvolt_factor
from .generative.base import LearningTransform
from .training.loss import MixedCrossEntropyLoss
from .transforms.base import BaseTransform
from .transforms.batch import Batch, is_triple
from .transforms.chain import (
    fit_transform_to,
    mixes_labels,
    needs_classes,
    reseed_foreign,
    run_chain,
    with_settings,
)
from .transforms.masking import TimeMask


def check_transform(transform: Transform, X: Any = None, y: Any = None) -> None:
    """Run on a transform the checks that every transform of this package passes.

    They cover braindecode's loader, the probability, seeds and loader workers, copies, units,
    mixed labels, weights and devices; for a :class:`LearningTransform` also saving.

    Parameters
    ----------
    transform : braindecode.augmentation.Transform
        It is left as it is. A :class:`BaseTransform` needs the settings ``probability`` and
        ``random_state``. Any other transform fails some checks, which the error lists.
    X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times) | None
        At least eight trials to check on. None is 24 trials of noise on C3, Cz and C4, of one
        second at 100 Hz.
    y : array-like, shape (n_trials,) | None
        Their labels, which the transform gets as class indices. None takes the event names.

    Raises
    ------
    AssertionError
        Listing each check that failed, and why.

    Examples
    --------
    >>> check_transform(TimeMask(ratio=0.2))
    """
    if not isinstance(transform, Transform):
        raise TypeError(
            "transform must be an instance of a subclass of BaseTransform or of braindecode's "
            f"Transform, got {transform!r}."
        )
    case, failures = Case(transform, X, y), []
    for check in CHECKS:
        try:
            with torch.random.fork_rng([]):
                check(case)
        except Exception as error:  # The other checks run whatever this one raises.
            failures.append(f"- {check.__doc__} {type(error).__name__}: {error}")
    if failures:
        raise AssertionError(
            "\n".join([f"{type(transform).__name__} fails these checks:", *failures])
        )


class Case:
    """A transform under test, with trials for it."""

    def __init__(self, transform: Transform, X: Any = None, y: Any = None) -> None:
        trials = _noise() if X is None else check_trials(X, y)
        self.transform, self.info = transform, trials.info
        self.X = torch.tensor(trials.X, dtype=torch.float32)
        self.y = torch.from_numpy(np.unique(trials.labels, return_inverse=True)[1])

    def make(self, probability: float = 1.0, random_state: Any = 0, unit: float = 1.0) -> Any:
        """Return a new copy with those settings, fitted to the trials times `unit` if it learns."""
        if isinstance(self.transform, BaseTransform):
            settings = {"probability": probability, "random_state": random_state}
            transform = with_settings(self.transform, **settings)
        else:
            transform = copy.deepcopy(self.transform)
            vars(transform)["_probability"] = probability
            reseed_foreign(transform, random_state)
        if hasattr(transform, "fit"):
            fit_transform_to(transform, Trials(self.X.numpy() * unit, self.y.numpy(), self.info))
        return transform

    def output(self, transform: Any) -> Tensor:
        """Apply a transform to the trials."""
        return transform(self.X.clone(), self.y.clone())[0]


def _noise() -> Trials:
    y = np.arange(24) % 2
    X = np.random.default_rng(0).standard_normal((24, 3, 100))
    X[np.arange(24), 2 * y] *= 3
    return Trials(X, y, mne.create_info(["C3", "Cz", "C4"], 100.0, "eeg"))


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _changed(before: Tensor, after: Tensor) -> Tensor:
    return (before != after).flatten(1).any(dim=1)


def _works_in_the_stock_loader(case: Case) -> None:
    """It works in braindecode's loader, at any probability and batch size."""
    make_loader = partial(AugmentedDataLoader, TensorDataset(case.X, case.y), drop_last=True)
    for probability in (0.0, 0.4, 1.0):
        chain = [SignFlip(0.5, random_state=0), case.make(probability), TimeMask(random_state=0)]
        for size, n_copies in ((1, 0), (8, 0), (3, 2)):
            for X, target in make_loader(chain, n_augmentation=n_copies, batch_size=size):
                _require(X.shape == (size * (1 + n_copies), *case.X.shape[1:]), f"Got {X.shape}.")
                _require(
                    X.dtype == torch.float32 and X.isfinite().all(), "X is not finite float32."
                )
                MixedCrossEntropyLoss()(X.new_zeros(len(X), int(case.y.max()) + 1), target)
    first_class = case.y == 0
    case.make()(case.X[first_class], case.y[first_class])


def _follows_the_probability(case: Case) -> None:
    """It changes the selected trials, and no others."""
    copies = 1 + 480 // len(case.X)
    X, y = case.X.repeat(copies, 1, 1), case.y.repeat(copies)
    never, sometimes, always = (_changed(X, case.make(p)(X.clone(), y)[0]) for p in (0.0, 0.3, 1.0))
    _require(not never.any(), "Trials changed at probability 0. Use `selected`.")
    _require(always.any(), "No trial changed at probability 1.")
    share = float(sometimes.sum() / always.sum())
    _require(abs(share - 0.3) < 0.12, f"At probability 0.3, the share changed is {share:.2f}.")


def _leaves_its_input_alone(case: Case) -> None:
    """It leaves its input untouched, and the rows in their order."""
    X, y = case.X.clone(), case.y.clone()
    out, target = case.make(0.5)(X, y)
    labels, kept = target[0] if is_triple(target) else target, ~_changed(case.X, out)
    _require(kept.any() and labels[kept].equal(case.y[kept]), "Unchanged trials lost their labels.")
    out += 1
    labels += 1
    _require(
        X.equal(case.X) and y.equal(case.y), "The input changed, or the output shares its memory."
    )


def _passes_on_what_a_batch_carries(case: Case) -> None:
    """It passes on weights, subjects and mixed labels, or refuses to follow a mixer."""
    transform, ones = case.make(), torch.ones(len(case.y))
    names = case.info and case.info["ch_names"]
    batch = Batch(case.X.clone(), case.y, subjects=0 * case.y, weights=ones, ch_names=names)
    result = run_chain([transform], batch)
    _require(result.weights is not None and result.subjects is not None, "Use batch.replace(…).")
    if not (mixes_labels(transform) or needs_classes(transform)):
        mixed, triple = Mixup(0.4, random_state=0)(case.X, case.y)
        target = transform(mixed, triple)[1]
        _require(is_triple(target) and target[2].equal(triple[2]), "The mixed labels were lost.")


def _repeats_with_the_seed(case: Case) -> None:
    """The same seed gives the same draws, and global random state is left alone."""

    def state() -> bytes:
        return pickle.dumps(
            (random.getstate(), np.random.get_state(), torch.get_rng_state().numpy())
        )

    before = state()
    first, again, other = (case.output(case.make(0.5, seed)) for seed in (1, 1, 2))
    _require(state() == before and first.equal(again), "Use only self.rng for random draws.")
    _require(not first.equal(other), "Two seeds gave the same trials.")


def _draws_anew_in_workers(case: Case) -> None:
    """Each loader worker and each epoch gets different, reproducible draws."""
    if multiprocessing.get_start_method() != "fork":
        return  # Workers could not import a class from a notebook or an unguarded script.

    def batches() -> list[bytes]:
        torch.manual_seed(0)
        twice = TensorDataset(case.X.repeat(2, 1, 1), case.y.repeat(2))
        loader = AugmentedDataLoader(twice, case.make(0.5), batch_size=len(case.X), num_workers=2)
        return [X.numpy().tobytes() for _ in range(2) for X, _ in loader]

    first = batches()
    _require(len(set(first)) == 4 and batches() == first, "Use only self.rng for random draws.")


def _survives_copying(case: Case) -> None:
    """It shows its settings, and survives deepcopy, pickle and clone."""
    transform = case.make(0.75)
    _require("probability=0.75" in repr(transform), f"Its repr is {transform!r}.")
    _require(repr(clone(transform)) == repr(transform), "A clone has other settings.")
    copies = [copy.deepcopy(transform)]
    try:
        pickle.dumps(type(transform))
    except (pickle.PicklingError, AttributeError):
        pass  # A class that cannot be imported by name has no pickle, whatever it does.
    else:
        copies.append(pickle.loads(pickle.dumps(transform)))
    expected = case.output(transform)
    for other in copies:
        _require(case.output(other).equal(expected), "A copy makes different random draws.")


def _ignores_the_unit(case: Case) -> None:
    """Volts and microvolts give the same result, up to scale."""
    is_in_volts = microvolt_factor(amplitude(case.X.numpy())) >= MICROVOLTS_PER_VOLT
    unit = MICROVOLTS_PER_VOLT if is_in_volts else 1 / MICROVOLTS_PER_VOLT
    expected = case.output(case.make())
    scaled = case.make(unit=unit)(case.X * unit, case.y)[0] / unit
    gap = float((scaled - expected).abs().max() / expected.std())
    _require(
        gap < 0.02, f"They differ by {gap:.2g} standard deviations. Scale by the trials' amplitude."
    )


def _stays_on_the_device(case: Case) -> None:
    """It runs on the trials' device, without reading values back."""
    # A meta tensor has no values, so any attempt to read them raises.
    out = case.make(0.5)(case.X.to("meta"), case.y.to("meta"))[0]
    _require(out.is_meta, "Move random draws to the device with batch.send.")


def _is_fitted_first_and_can_be_saved(case: Case) -> None:
    """If it learns, it raises NotFittedError before fit, and a saved copy gives the same output."""
    if not isinstance(case.transform, LearningTransform):
        return
    with suppress(NotFittedError):
        case.output(clone(case.transform))
        raise AssertionError("It ran without being fitted.")
    transform = case.make()
    code = {name: value for name, value in transform.get_params().items() if callable(value)}
    with tempfile.TemporaryDirectory() as folder:
        transform.save(Path(folder, "transform.npz"))
        loaded = type(transform).load(Path(folder, "transform.npz"), **code)
    _require(case.output(loaded).equal(case.output(transform)), "The loaded copy's output differs.")


CHECKS: list[Callable[[Case], None]] = [
    _works_in_the_stock_loader,
    _follows_the_probability,
    _leaves_its_input_alone,
    _passes_on_what_a_batch_carries,
    _repeats_with_the_seed,
    _draws_anew_in_workers,
    _survives_copying,
    _ignores_the_unit,
    _stays_on_the_device,
    _is_fitted_first_and_can_be_saved,
]
