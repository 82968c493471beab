"""Make an augmentation's transforms ready for a training part, and apply them outside a loader."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import torch

from ..._core.electrodes import overriding_positions
from ..._core.serialization import NotPlainError
from ...generative.base import LearningTransform
from ...generative.storage import restore, to_bytes
from ...transforms.base import freeze, mark_seed_as_arbitrary
from ...transforms.batch import Batch
from ...transforms.chain import fit_transform_to, fresh_copies, learns, run_chain, with_settings
from ..catalog.augmentations import Augmentation
from ..parts import SplitPart, join
from .context import FitContext
from .trainer import SharedWork

TRIALS_AT_ONCE = 256


def shared_transforms(augmentation: Augmentation, info: mne.Info) -> dict[str, SharedWork]:
    """Describe the fitted transforms that fits can share. Their probability does not matter."""
    work = {}
    for position, transform in enumerate(augmentation.transforms(info)):
        if isinstance(transform, LearningTransform) and not transform.fits_quickly:
            settings = {**transform.get_params(), "probability": 1}
            learns_from_target_alone = bool(augmentation.generated)
            work[_work_name(position)] = SharedWork(
                [type(transform), settings, learns_from_target_alone]
            )
    return work


def stored_sizes(
    augmentation: Augmentation, info: mne.Info, n_classes: int, n_trials: int, n_times: int
) -> dict[str, int]:
    """Estimate the bytes of the large fitted transforms, keyed as in `shared_transforms`."""
    counts = np.full(n_classes, n_trials // n_classes)
    return {
        _work_name(position): transform.stored_bytes(counts, info["nchan"], n_times)
        for position, transform in enumerate(augmentation.transforms(info))
        if isinstance(transform, LearningTransform)
    }


def prepare(
    augmentation: Augmentation, learn: SplitPart, context: FitContext
) -> tuple[SplitPart, list[Any]]:
    """Return the trials to train on, and the transforms still to be applied to them.

    Where trials are to be generated, those join the tested subject's or take their place.
    """
    transforms = augmentation.transforms(context.info, context.donors)
    if not context.n_generated:
        return learn, _fitted(transforms, learn, context)
    is_target = learn.subjects == context.subject
    always = [with_settings(transform, probability=1.0) for transform in transforms]
    chain = _fitted(always, learn[is_target], context)
    made = transformed_copies(chain, learn[is_target], context.n_generated, context)
    return join(learn if augmentation.keeps_real else learn[~is_target], made), []


def transformed_copies(
    chain: list[Any], part: SplitPart, n_copies: int, context: FitContext
) -> SplitPart:
    """Transform the trials over and over, in shuffled batches, until there are enough."""
    for transform in filter(learns, chain):
        fit_transform_to(transform, context.trials(part))
    classes, codes = np.unique(part.y, return_inverse=True)
    names, subjects = np.unique(part.subjects, return_inverse=True)
    rng, copies = np.random.default_rng(context.seed), list[SplitPart]()
    while sum(map(len, copies)) < n_copies:
        for rows in np.array_split(
            rng.permutation(len(part)), math.ceil(len(part) / TRIALS_AT_ONCE)
        ):
            batch = Batch(
                torch.from_numpy(part.X[rows]),
                torch.from_numpy(codes[rows]),
                subjects=torch.from_numpy(subjects[rows]),
                classes=classes,
                ch_names=context.info["ch_names"],
                subject_names=names,
                positions=overriding_positions(context.info),
            )
            new = run_chain(chain, batch)
            if new.is_mixed:
                raise ValueError(
                    "A transform mixed labels, but copies of trials have one label each."
                )
            copies.append(replace(part[rows], X=new.X.numpy(), y=classes[new.y.numpy()]))
    return join(*copies)[np.arange(n_copies)]


def _fitted(transforms: list[Any], part: SplitPart, context: FitContext) -> list[Any]:
    chain = fresh_copies(transforms, context.seed)
    for position, transform in enumerate(chain):
        if isinstance(transform, LearningTransform):
            _fit_once(transform, _work_name(position), part, context)
    return chain


def _fit_once(
    transform: LearningTransform, name: str, part: SplitPart, context: FitContext
) -> None:
    """Fit a transform, or load it if another fit on this training part has fitted it."""
    # The seed does not depend on the position in the chain, since other chains share the result.
    ours: dict[str, Any] = {
        "device": context.device,
        "verbose": context.is_verbose,
        "random_state": context.seed,
    }
    if transform.can_resume and transform.get_params()["checkpoint"] is None:
        ours["checkpoint"] = context.checkpoint(name)
    transform.set_params(**{key: ours[key] for key in ours if key in transform.get_params()})

    if not context.is_seeded:
        mark_seed_as_arbitrary(transform)

    def learn() -> bytes:
        fit_transform_to(transform, context.trials(part))
        return to_bytes(transform)

    if context.shared and hasattr(transform, "looks_for_leaks"):
        transform.looks_for_leaks = False  # The planner has looked for leaks, once for all fits.
    if transform.fits_quickly:
        fit_transform_to(transform, context.trials(part))
    else:
        # A user's transform that cannot be serialised is fitted again by every fit.
        with suppress(NotPlainError):
            restore(transform, context.once(name, learn))
    freeze(transform)


def _work_name(position: int) -> str:
    return f"transform {position}"
