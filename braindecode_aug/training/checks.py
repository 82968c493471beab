"""Check a classifier's settings before it trains, and its losses and outputs while it does."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import skorch.dataset
import torch
from braindecode.augmentation import AugmentedDataLoader
from braindecode.samplers import RecordingSampler
from skorch.history import History
from torch import Tensor, nn

from .._core.arguments import Seed, check_flag, check_number
from .._core.devices import resolve_device
from .._core.torch_datasets import USE_STOCK, check_row
from ..transforms.chain import as_chain, mixes_labels, settings_of
from .loader import TrialLoader

Net = Any  # an AugmentedEEGClassifier, whose module imports this one

FIXED_BY_TRAINING = ("crop_size", "cropped", "whiten")
OUR_LOADERS = (TrialLoader, AugmentedDataLoader)  # The second is replaced by the first.
MIXED_LABELS_ADVICE = (
    "Leave criterion unset, or pass MixedCrossEntropyLoss, which also averages over crops."
)


def check_settings(params: Mapping[str, Any], lacking: Sequence[str]) -> None:
    """Refuse a setting that is wrong, or that would have no effect."""
    if lacking:
        raise ValueError(
            f"The file that this classifier came from could not hold its {', '.join(lacking)}. "
            "To continue training, pass them to load or to set_params."
        )
    check_number("n_augmentation", params["n_augmentation"], 0, whole=True)
    check_flag("whiten", params.get("whiten", False))
    for name in ("n_steps", "crop_size", "crop_stride"):
        if params.get(name) is not None:
            check_number(name, params[name], 1, whole=True)
    if params["crop_stride"] is not None and params["crop_size"] is None:
        warnings.warn("crop_stride has no effect without crop_size.", stacklevel=3)
    has_dataset_options = any(name.startswith("dataset__") for name in params)
    if params["dataset"] is not skorch.dataset.Dataset or has_dataset_options:
        raise ValueError(
            "dataset=… has no effect here. Build the dataset, and pass it to fit as X."
        )
    chain = as_chain(params["transforms"])
    _check_loader(params, augments=bool(chain or params["n_augmentation"]))
    _check_criterion(params["criterion"], any(map(mixes_labels, chain)))


def _check_loader(params: Mapping[str, Any], augments: bool) -> None:
    for name in ("transforms", "n_augmentation"):
        if f"iterator_train__{name}" in params:
            raise ValueError(f"Pass {name}=… in place of iterator_train__{name}=….")
    if augments and params["iterator_train"] not in OUR_LOADERS:
        raise ValueError(
            "transforms and n_augmentation need the default iterator_train; leave that unset. "
            f"If you need your own loader: {USE_STOCK}"
        )
    has_sampler = any(
        params.get(f"iterator_train__{n}") is not None for n in ("sampler", "batch_sampler")
    )
    if params.get("n_steps") and (has_sampler or params["iterator_train"] not in OUR_LOADERS):
        raise ValueError(
            "n_steps draws the batches itself. Leave out iterator_train and its sampler."
        )
    if isinstance(sampler := params.get("iterator_train__sampler"), RecordingSampler):
        # Such a dataset may fail on a single index, so check the sampler before reading.
        check_row(next(iter(sampler)))


def _check_criterion(criterion: Any, has_mixer: bool) -> None:
    kind = criterion if isinstance(criterion, type) else type(criterion)
    if has_mixer and kind.__module__.startswith("torch.nn"):
        raise ValueError(
            f"criterion={kind.__name__} cannot take mixed labels. {MIXED_LABELS_ADVICE}"
        )


def fingerprint(transforms: Any, random_state: Seed) -> str:
    """Describe transforms and a seed well enough to notice a change, even in place."""
    seed = random_state if isinstance(random_state, int | None) else "a generator"
    settings = [(type(step).__name__, settings_of(step)) for step in as_chain(transforms)]
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr([seed, settings]))


def check_unchanged(trained_with: Mapping[str, Any], params: Mapping[str, Any]) -> None:
    """Raise an error if a setting has changed that needs a new fit."""
    for name, before in trained_with.items():
        if params[name] != before:
            raise ValueError(
                f"{name} was {before!r} when the network was made. Call fit to start again."
            )


def check_known_classes(known: np.ndarray, *given: Any) -> None:
    """Refuse lists of classes that the network has no outputs for."""
    for classes in given:
        if classes is not None and not set(np.asarray(classes).tolist()) <= set(known.tolist()):
            raise ValueError(
                f"classes is {classes}, but the network was made for {known.tolist()}. "
                "Call fit to start again."
            )


def over_classes(
    nonlinearity: Callable[[Tensor], Tensor], n_classes: int | None, aggregate: bool, logits: Tensor
) -> Tensor:
    """Apply a softmax or the like along the classes, also to the outputs of dense prediction."""
    if logits.ndim == 1:
        return nonlinearity(logits)
    logits = logits[:, :n_classes]  # Further outputs have no label.
    if logits.ndim == 3 and aggregate:
        logits = logits.mean(dim=2)
    return nonlinearity(logits.movedim(1, -1)).movedim(-1, 1)


def check_losses(records: Sequence[dict[str, Any]], prefix: str, epoch: int) -> None:
    """Turn the losses of an epoch's batches into floats, and refuse NaN and infinity."""
    for record in records:
        loss = record[f"{prefix}_loss"] = float(record[f"{prefix}_loss"])
        if not math.isfinite(loss):
            raise FloatingPointError(
                f"The {prefix} loss became {loss} in epoch {epoch}. Lower lr, or check the scale of "
                "the trials."
            )


def raise_if_interrupted(history: History, n_epochs: int) -> None:
    """Pass on a Ctrl-C that skorch has swallowed, where no callback stops training early."""
    # An epoch's duration is logged only when it has ended.
    if len(history) < n_epochs or "dur" not in history[-1]:
        raise KeyboardInterrupt


def move_to_device(
    device: Any, parts: Sequence[Any], optimizer: torch.optim.Optimizer | None
) -> None:
    """Move a network and its criterion, together with the state of their optimiser."""
    together = nn.ModuleList(part for part in parts if isinstance(part, nn.Module))
    before, state = list(together.parameters()), optimizer.state_dict() if optimizer else {}
    together.to(resolve_device(device or "cpu"))
    if optimizer is None:
        return
    # For some devices PyTorch makes new parameters, which the optimiser does not know.
    moved = dict(zip(before, together.parameters(), strict=True))
    for group in optimizer.param_groups:
        group["params"] = [moved.get(parameter, parameter) for parameter in group["params"]]
    optimizer.load_state_dict(state)  # which goes where the parameters now are


def unwrapped(module: Any) -> Any:
    """Return the module that ``torch.compile`` has wrapped, or else the module itself."""
    return getattr(module, "_orig_mod", module)
