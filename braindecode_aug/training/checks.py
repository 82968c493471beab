"""Checks of a classifier's settings, made before it trains."""

import re
import warnings
from typing import Any

import numpy as np
import skorch.dataset
from braindecode.augmentation import AugmentedDataLoader
from braindecode.samplers import RecordingSampler

from .._core.arguments import check_flag, check_number
from .._core.items import USE_STOCK, check_row
from ..transforms.chain import as_chain, mixes_labels, settings_of
from .loader import TrialLoader

OUR_LOADERS = (TrialLoader, AugmentedDataLoader)  # The second is replaced by the first.
MIXED_LABELS_ADVICE = (
    "Leave criterion unset, or pass MixedCrossEntropyLoss, which also averages over crops."
)


def check_settings(net: Any) -> None:
    """Refuse a setting that is wrong, or that would have no effect."""
    if net.lacking_:
        raise ValueError(
            f"The file that this classifier came from could not hold its {', '.join(net.lacking_)}. "
            "To train on, pass them to load or to set_params."
        )
    check_number("n_augmentation", net.n_augmentation, 0, whole=True)
    check_flag("whiten", net.whiten)
    for name in ("crop_size", "crop_stride"):
        if getattr(net, name) is not None:
            check_number(name, getattr(net, name), 1, whole=True)
    if net.crop_stride is not None and net.crop_size is None:
        warnings.warn("crop_stride has no effect without crop_size.", stacklevel=3)
    if net.dataset is not skorch.dataset.Dataset or net.get_params_for("dataset"):
        raise ValueError(
            "dataset=… has no effect here. Build the dataset, and pass it to fit as X."
        )
    _check_loader(net)
    criterion = net.criterion if isinstance(net.criterion, type) else type(net.criterion)
    has_mixer = any(map(mixes_labels, as_chain(net.transforms)))
    if has_mixer and criterion.__module__.startswith("torch.nn"):
        raise ValueError(
            f"criterion={criterion.__name__} cannot take mixed labels. {MIXED_LABELS_ADVICE}"
        )


def _check_loader(net: Any) -> None:
    options = net.get_params_for("iterator_train")
    for name in ("transforms", "n_augmentation"):
        if name in options:
            raise ValueError(f"Pass {name}=… in place of iterator_train__{name}=….")
    if (as_chain(net.transforms) or net.n_augmentation) and net.iterator_train not in OUR_LOADERS:
        raise ValueError(
            "transforms and n_augmentation need the default iterator_train; leave that unset. "
            f"If you need your own loader: {USE_STOCK}"
        )
    if isinstance(sampler := options.get("sampler"), RecordingSampler):
        # Such a dataset may fail on a single index, so the sampler is asked before it is read.
        check_row(next(iter(sampler)))


def model_facts(net: Any) -> dict[str, Any]:
    """Return what a classifier tells the constructor of its network about the trials."""
    facts = {} if net.signal_ is None else net.signal_.model_arguments()
    return facts if net.crop_size is None else {**facts, "n_times": net.crop_size}


def fingerprint(net: Any) -> str:
    """Describe a classifier's transforms and seed well enough to notice a change, even in place."""
    seed = net.random_state if isinstance(net.random_state, int | None) else "a generator"
    settings = [(type(step).__name__, settings_of(step)) for step in as_chain(net.transforms)]
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr([seed, settings]))


def fixed_settings(net: Any) -> dict[str, Any]:
    """Return the settings that a trained network cannot be separated from."""
    return {"crop_size": net.crop_size, "cropped": net.cropped, "whiten": net.whiten}


def check_unchanged(net: Any, classes: Any) -> None:
    """Refuse to train on after a change that only a new fit can follow."""
    for name, before in (net.fixed_settings_ or {}).items():
        if getattr(net, name) != before:
            raise ValueError(
                f"{name} was {before!r} when the network was made. Call fit to start again."
            )
    known = net.signal_.classes.tolist()
    for given in (classes, net.classes):
        if given is not None and not set(np.asarray(given).tolist()) <= set(known):
            raise ValueError(
                f"classes is {given}, but the network was made for {known}. Call fit to start again."
            )
