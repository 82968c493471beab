"""Serialise settings that are classes or objects by name, using an allow-list.

A file can name only what is in that list, so loading it runs no arbitrary code.
"""

import builtins
import inspect
from functools import cache
from types import ModuleType
from typing import Any

import braindecode.augmentation
import braindecode.functional
import braindecode.modules
import braindecode.training
import skorch.callbacks
import skorch.dataset
import skorch.utils
import torch
from braindecode.augmentation import Transform
from braindecode.models.util import interpolated_models_dict, models_dict
from torch import nn

from .._core.archive import NotPlainError, SettingsEncoder, refuse_code
from ..generative.lookup import TRANSFORMS
from ..models.lookup import arguments_of, model_classes
from ..transforms.chain import settings_of
from ..transforms.on_device import BandstopFilter, GaussianNoise
from ..transforms.one_of import OneOf
from .dominance import DominanceWeighting
from .epoch_choice import KeepBestEpoch
from .loader import TrialLoader
from .loss import MixedCrossEntropyLoss

# Callbacks that write files, such as Checkpoint, are excluded.
_CALLBACKS = ("EarlyStopping", "EpochScoring", "GradientNormClipping", "LRScheduler")
_FUNCTIONS = ("cross_entropy", "nll_loss", "elu", "gelu", "relu", "leaky_relu", "silu")


def _describe_code(value: Any) -> list[Any]:
    if isinstance(value, torch.device):
        return ["torch.device", {"device": str(value)}]
    if isinstance(value, type) or inspect.isroutine(value):
        return [_name_of(value), None]
    name = _name_of(type(value))
    if isinstance(value, Transform):
        settings = settings_of(value)
        if not isinstance(settings.get("random_state"), int | None):
            settings["random_state"] = value.seed
    elif isinstance(value, nn.Module):
        settings = arguments_of(value)[0]
    elif isinstance(value, skorch.callbacks.Callback):
        settings = {k: v for k, v in value.get_params(deep=False).items() if k[0] != "_"}
    else:
        settings = dict(vars(value))
    try:
        inspect.signature(type(value).__init__).bind(None, **settings)
    except TypeError:
        raise NotPlainError(f"{name} does not keep its settings.") from None
    return [name, settings]


def _make_code(name: str, settings: dict[str, Any] | None) -> Any:
    if name not in _known():
        raise ValueError(f"The file names {name!r}, which this release cannot make.")
    return _known()[name] if settings is None else _known()[name](**settings)


def _name_of(code: Any) -> str:
    for name, known in _known().items():
        if known is code:
            return name
    refuse_code(code)


@cache
def _known() -> dict[str, Any]:
    ours = [
        *TRANSFORMS.values(),
        *(cls for cls in model_classes().values() if cls.__module__.startswith("braindecode_aug")),
        *(OneOf, GaussianNoise, BandstopFilter),
        *(DominanceWeighting, KeepBestEpoch, TrialLoader, MixedCrossEntropyLoss),
    ]
    stock_models = models_dict | interpolated_models_dict
    return {
        **{f"braindecode_aug.{cls.__name__}": cls for cls in ours},
        **{f"braindecode.models.{name}": cls for name, cls in stock_models.items()},
        **_classes_in(braindecode.augmentation, Transform, torch.utils.data.DataLoader),
        **_classes_in(braindecode.modules, nn.Module),
        **_classes_in(braindecode.training, nn.Module),
        **_classes_in(torch.nn, nn.Module),
        **_classes_in(torch.optim, torch.optim.Optimizer),
        **_classes_in(torch.optim.lr_scheduler, torch.optim.lr_scheduler.LRScheduler),
        **_named(skorch.callbacks, *_CALLBACKS),
        **_named(skorch.dataset, "Dataset", "ValidSplit"),
        **_named(skorch.utils, "to_numpy"),
        **_named(torch.utils.data, "DataLoader"),
        **_named(torch.nn.functional, *_FUNCTIONS),
        **_named(braindecode.functional, "square", "safe_log", "identity"),
        **_named(torch, "device", "abs", "square", "log", "tanh", "sigmoid"),
        **_named(builtins, "print"),
    }


def _classes_in(module: ModuleType, *bases: type) -> dict[str, type]:
    names = [k for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, bases)]
    return _named(module, *names)


def _named(module: ModuleType, *names: str) -> dict[str, Any]:
    return {f"{module.__name__}.{name}": getattr(module, name) for name in names}


ENCODER = SettingsEncoder(_describe_code, _make_code)
