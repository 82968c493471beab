"""Bring a study's model and augmentation together on a training part."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from sklearn.base import clone

from ..._core.arguments import derive_seed
from ..._core.devices import seeded_torch
from ...generative.base import LearningTransform
from ...models import CSPCNN
from ...spatial.csp import stacked_filters
from ...transforms.batch import Batch
from ...transforms.chain import fit_learners, fresh_copies, run_chain, with_settings
from ..catalog.augmentations import Augmentation
from ..catalog.components import Component, defaults_of
from ..catalog.models import Model
from ..splitting.parts import SplitPart, join
from .adapter import train_adapter
from .context import FitContext, Predictor
from .network import train_network


def train(
    model: Model,
    augmentation: Augmentation,
    n_generated: int,
    learn: SplitPart,
    valid: SplitPart,
    context: FitContext,
) -> Predictor:
    """Train a model, and return its predict_proba.

    With `n_generated`, that many trials made from the tested subject's take their place.
    """
    if model.is_adapter:
        return train_adapter(model, augmentation.transforms(context.info), learn, context)
    is_own = learn.subjects == context.subject
    if model.maker is CSPCNN and is_own.any():
        filters = stacked_filters(learn.X[is_own], learn.y[is_own])
        model = replace(model, settings={**model.settings, "filters": filters})
    transforms = augmentation.transforms(context.info)
    if n_generated:
        always = [with_settings(transform, probability=1.0) for transform in transforms]
        chain = _fitted(always, learn[is_own], context)
        learn, transforms = (
            join(learn[~is_own], _copies(chain, learn[is_own], n_generated, context)),
            [],
        )
    transforms = _fitted(transforms, learn, context)
    if model.is_network:
        return train_network(model, transforms, augmentation.dominance(), learn, valid, context)
    if transforms:
        n_copies = max(1, context.training.n_augmentation)
        learn = join(learn, _copies(transforms, learn, n_copies * len(learn), context))
    return _train_classifier(model, learn, context)


def _fitted(transforms: list[Any], part: SplitPart, context: FitContext) -> list[Any]:
    """Seed the transforms, and fit those of ours that learn unless another fit has."""
    chain = fresh_copies(transforms, context.seed)
    for position, transform in enumerate(chain):
        if isinstance(transform, LearningTransform):
            content = context.once(
                f"transform {position}", partial(_learn, transform, part, context)
            )
            chain[position] = type(transform)._from_bytes(content, "A stored transform")
            chain[position]._probability, chain[position]._is_frozen = transform.probability, True
    return chain


def _learn(transform: LearningTransform, part: SplitPart, context: FitContext) -> bytes:
    # The seed leaves out the place in the chain, since other chains share the result.
    ours = {"device": context.device, "verbose": False, "random_state": context.seed}
    transform.set_params(**{name: ours[name] for name in ours if name in transform.get_params()})
    return transform.fit(part.X, part.y)._to_bytes()


def _copies(chain: list[Any], part: SplitPart, n_copies: int, context: FitContext) -> SplitPart:
    """Transform the trials over and over, in shuffled batches, until there are enough."""
    fit_learners(chain, part.X, part.y)
    classes, codes = np.unique(part.y, return_inverse=True)
    subjects = np.unique(part.subjects, return_inverse=True)[1]
    rng, batches = np.random.default_rng(context.seed), list[SplitPart]()
    while sum(map(len, batches)) < n_copies:
        for rows in np.array_split(rng.permutation(len(part)), -(-len(part) // 256)):
            X, y, who = (torch.from_numpy(values[rows]) for values in (part.X, codes, subjects))
            new = run_chain(
                chain, Batch(X, y, subjects=who, classes=classes, ch_names=context.info["ch_names"])
            )
            if new.is_mixed:
                raise ValueError(
                    "A transform mixed labels, but copies of trials have one label each."
                )
            batches.append(replace(part[rows], X=new.X.numpy(), y=classes[new.y.numpy()]))
    return join(*batches)[np.arange(n_copies)]


def _train_classifier(model: Component, learn: SplitPart, context: FitContext) -> Predictor:
    if isinstance(model.maker, type) or not hasattr(model.maker, "fit"):
        rate = {"sfreq": context.info["sfreq"]} if "sfreq" in defaults_of(model.maker) else {}
        classifier = model.maker(**rate, **model.settings)
    else:
        classifier = clone(model.maker).set_params(**model.settings)
    unseeded = [
        k for k, v in classifier.get_params().items() if k.endswith("random_state") and v is None
    ]
    classifier.set_params(**dict.fromkeys(unseeded, derive_seed(context.seed)))
    classes, codes = np.unique(learn.y, return_inverse=True)
    shape: tuple[int, ...] = learn.X.shape[1:]
    with seeded_torch(context.seed):
        try:
            classifier.fit(learn.X.astype(np.float64), codes)
        except ValueError as error:
            if "dim 3" not in str(error):
                raise
            shape = (-1,)  # It wants a table, so each sample becomes a feature.
            classifier.fit(learn.X.astype(np.float64).reshape(len(learn), -1), codes)

    def predict_proba(X: np.ndarray) -> np.ndarray:
        X = X.astype(np.float64).reshape(len(X), *shape)
        if hasattr(classifier, "predict_proba"):
            return classifier.predict_proba(X)
        return np.eye(len(classes))[classifier.predict(X)]

    return predict_proba
