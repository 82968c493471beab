"""Check a classifier's settings before it trains, and its losses and outputs while it does."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import skorch.dataset
from braindecode.augmentation import AugmentedDataLoader
from braindecode.samplers import RecordingSampler
from skorch.history import History
from torch import Tensor, nn

from .._core.arguments import check_flag, check_number
from .._core.devices import resolve_device
from .._core.torch_datasets import USE_STOCK, check_row
from ..transforms.chain import as_chain, mixes_labels
from .loader import TrialLoader

Net = Any  # an AugmentedEEGClassifier, whose module imports this one

FIXED_BY_TRAINING = ("crop_size", "cropped", "whiten")
OUR_LOADERS = (TrialLoader, AugmentedDataLoader)  # The second is replaced by the first.
MIXED_LABELS_ADVICE = (
    "Leave criterion unset, or pass MixedCrossEntropyLoss, which also averages over crops."
)


def check_fit(net: Net, fit_params: Mapping[str, Any]) -> None:
    """Refuse a setting that is wrong, or that would have no effect."""
    check_number("n_augmentation", net.n_augmentation, 0, whole=True)
    check_flag("whiten", net.whiten)
    for name in ("n_steps", "crop_size", "crop_stride"):
        if getattr(net, name) is not None:
            check_number(name, getattr(net, name), 1, whole=True)
    if net.crop_stride is not None and net.crop_size is None:
        warnings.warn("crop_stride has no effect without crop_size.", stacklevel=2)
    if net.dataset is not skorch.dataset.Dataset or net.get_params_for("dataset"):
        raise ValueError(
            "dataset=… has no effect here. Build the dataset, and pass it to fit as X."
        )
    chain = as_chain(net.transforms)
    _check_loader(net, augments=bool(chain or net.n_augmentation))
    kind = net.criterion if isinstance(net.criterion, type) else type(net.criterion)
    if any(map(mixes_labels, chain)) and kind.__module__.startswith("torch.nn"):
        raise ValueError(
            f"criterion={kind.__name__} does not support mixed labels. {MIXED_LABELS_ADVICE}"
        )
    net.check_training_readiness()
    if fit_params.get("sample_weight") is not None and not _takes(net.module, "sample_weight"):
        raise ValueError(
            "sample_weight is not supported. To weight trials, use callbacks="
            "[DominanceWeighting(weights, dominant_fraction=0, ramp=None)], with weights from 0 to 1."
        )


def _check_loader(net: Net, augments: bool) -> None:
    options = net.get_params_for("iterator_train")
    for name in ("transforms", "n_augmentation"):
        if name in options:
            raise ValueError(f"Pass {name}=… in place of iterator_train__{name}=….")
    if augments and net.iterator_train not in OUR_LOADERS:
        raise ValueError(
            "transforms and n_augmentation need the default iterator_train; leave that unset. "
            f"If you need your own loader: {USE_STOCK}"
        )
    has_sampler = any(options.get(name) is not None for name in ("sampler", "batch_sampler"))
    if net.n_steps and (has_sampler or net.iterator_train not in OUR_LOADERS):
        raise ValueError(
            "n_steps uses its own batch sampler. Leave iterator_train and its samplers unset."
        )
    if isinstance(sampler := options.get("sampler"), RecordingSampler):
        # Such a dataset may fail on a single index, so check the sampler before reading.
        check_row(next(iter(sampler)))


def _takes(module: Any, name: str) -> bool:
    """Return whether a network's forward accepts an argument. skorch passes it those of fit."""
    parameters = inspect.signature(getattr(module, "forward", lambda: None)).parameters
    return name in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())


def check_can_continue(net: Net, given_classes: Any) -> None:
    """Refuse a changed setting or a list of classes that needs a new network."""
    for name, before in (net.fixed_settings_ or {}).items():
        if getattr(net, name) != before:
            raise ValueError(
                f"{name} was {before!r} when the network was made. Call fit to start again."
            )
    known = net.signal_.classes.tolist()
    for classes in (given_classes, net.classes):
        if classes is not None and not set(np.asarray(classes).tolist()) <= set(known):
            raise ValueError(
                f"classes is {classes}, but the network was made for {known}. "
                "Call fit to start again."
            )


def over_classes(
    nonlinearity: Callable[[Tensor], Tensor], n_classes: int | None, aggregate: bool, logits: Tensor
) -> Tensor:
    """Apply an output nonlinearity, such as softmax, along the class axis.

    `logits` has shape (n_trials, n_outputs), or (n_trials, n_outputs, n_predictions) in dense
    prediction, where `aggregate` averages over the last axis. Only `n_classes` outputs are kept.
    """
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
    """Re-raise a KeyboardInterrupt that skorch has caught. This assumes no early stopping."""
    # An epoch's duration is logged only when it has ended.
    if len(history) < n_epochs or "dur" not in history[-1]:
        raise KeyboardInterrupt


def move_to_device(net: Net) -> None:
    """Move the network and the criterion, together with the state of their optimiser."""
    parts, optimizer = (net.module_, net.criterion_), net.optimizer_
    modules = nn.ModuleList(part for part in parts if isinstance(part, nn.Module))
    before, state = list(modules.parameters()), optimizer.state_dict() if optimizer else {}
    modules.to(resolve_device(net.device or "cpu"))
    if optimizer is None:
        return
    # For some devices PyTorch makes new parameters, which the optimiser does not know.
    moved = dict(zip(before, modules.parameters(), strict=True))
    for group in optimizer.param_groups:
        group["params"] = [moved.get(parameter, parameter) for parameter in group["params"]]
    optimizer.load_state_dict(state)  # This moves the state to the parameters' device.


def unwrapped(module: Any) -> Any:
    """Return the module that ``torch.compile`` has wrapped, or else the module itself."""
    return getattr(module, "_orig_mod", module)
