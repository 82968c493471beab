"""Fit an augmentation's transforms to a training set, and apply them outside a loader."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import torch

from .._core.archive import NotPlainError
from .._core.arguments import NotApplicableError
from .._core.electrodes import overriding_positions
from .._core.trials import Trials, event_names_of
from ..generative.base import LearningTransform
from ..generative.storage import restore, to_bytes
from ..transforms.base import freeze, mark_seed_as_arbitrary
from ..transforms.batch import Batch
from ..transforms.chain import fit_transform_to, fresh_copies, learns, run_chain, with_settings
from .augmentations import Augmentation
from .configuration import Configuration

TRIALS_AT_ONCE = 256


def shareable_transforms(
    augmentation: Augmentation, info: mne.Info
) -> dict[str, LearningTransform]:
    """Return the transforms that are worth caching once fitted, by the names of their work."""
    return {
        _work_name(position): transform
        for position, transform in enumerate(augmentation.transforms(info))
        if isinstance(transform, LearningTransform) and not transform.fits_quickly
    }


def prepare_transforms(config: Configuration, train: Trials) -> tuple[Trials, list[Any]]:
    """Return the trials to train on, and the fitted transforms that are still to be applied.

    Generated trials join those of the target subject, or take their place.
    """
    augmentation = config.augmentation
    transforms = augmentation.transforms(train.info, config.donors)
    if not augmentation.generated:
        return train, _fitted(transforms, train, config)
    target = replace(train[train.is_target], cache=train.cache)
    chain = _fitted([with_settings(one, probability=1.0) for one in transforms], target, config)
    made = transformed_copies(chain, target, augmentation.generated[0], config.seed)
    return (train if augmentation.keeps_real else train[~train.is_target]).join(made), []


def transformed_copies(chain: list[Any], trials: Trials, n_copies: int, seed: int) -> Trials:
    """Transform the trials repeatedly, in shuffled batches, until there are `n_copies`."""
    for transform in filter(learns, chain):
        fit_transform_to(transform, trials)
    classes, codes = np.unique(trials.labels, return_inverse=True)
    names, subjects = np.unique(np.asarray(trials.subjects), return_inverse=True)
    rng, copies = np.random.default_rng(seed), list[Trials]()
    while sum(map(len, copies)) < n_copies:
        n_batches = math.ceil(len(trials) / TRIALS_AT_ONCE)
        for rows in np.array_split(rng.permutation(len(trials)), n_batches):
            batch = Batch(
                torch.from_numpy(trials.X[rows]),
                torch.from_numpy(codes[rows]),
                subjects=torch.from_numpy(subjects[rows]),
                classes=classes,
                ch_names=trials.ch_names,
                subject_names=names,
                positions=overriding_positions(trials.info),
            )
            if (new := run_chain(chain, batch)).is_mixed:
                raise ValueError(
                    "A transform mixed labels, but copies of trials have one label each."
                )
            copies.append(replace(trials[rows], X=new.X.numpy(), y=classes[new.y.numpy()]))
    made = Trials.join(*copies)[:n_copies]
    return replace(made, event_names=event_names_of(made.labels, trials.class_names))


def _fitted(transforms: list[Any], trials: Trials, config: Configuration) -> list[Any]:
    chain = fresh_copies(transforms, config.seed)
    for position, transform in enumerate(chain):
        try:
            if isinstance(transform, LearningTransform):
                _fit_once(transform, _work_name(position), trials, config)
        except NotApplicableError as error:
            error.method = type(transform)
            raise
    return chain


def _fit_once(
    transform: LearningTransform, name: str, trials: Trials, config: Configuration
) -> None:
    """Fit a transform, or load it if another fit on this training set has fitted it."""
    # The seed does not depend on the position in the chain, since other chains share the result.
    ours = {"device": config.device, "verbose": config.is_verbose, "random_state": config.seed}
    if transform.can_resume and transform.get_params()["checkpoint"] is None:
        ours["checkpoint"] = trials.cache.checkpoint(name)
    transform.set_params(**{key: ours[key] for key in ours if key in transform.get_params()})
    if not config.is_seeded:
        mark_seed_as_arbitrary(transform)
    if not config.looks_for_leaks and hasattr(transform, "looks_for_leaks"):
        transform.looks_for_leaks = False

    def fit_and_serialise() -> bytes:
        fit_transform_to(transform, trials)
        return to_bytes(transform)

    if transform.fits_quickly:
        fit_transform_to(transform, trials)
    else:
        # A user's transform that cannot be serialised is fitted again by every fit.
        with suppress(NotPlainError):
            restore(transform, trials.cache.get(name, fit_and_serialise))
    freeze(transform)


def _work_name(position: int) -> str:
    return f"transform {position}"
