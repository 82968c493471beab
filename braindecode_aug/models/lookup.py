"""Find a model by its class name, and build it for given trials."""

import copy
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from braindecode.models.util import models_dict
from torch import nn

from .. import models
from .._core.arguments import match_name
from .blueprint import copy_weights, with_arguments


def model_classes() -> dict[str, type[nn.Module]]:
    """Map the class name of each of braindecode's models and ours to the class to use."""
    ours = {name: getattr(models, name) for name in models.__all__}
    faster = {name.removeprefix("Fast"): cls for name, cls in ours.items()}
    return {**models_dict, **faster, **ours}


def build_model(
    model: str | Callable[..., nn.Module], signal: Mapping[str, Any], settings: Mapping[str, Any]
) -> nn.Module:
    """Build a model from the user's `settings` and those facts of `signal` that it takes.

    An instance is copied, with its weights and with its other settings.
    """
    if isinstance(model, nn.Module):
        return _like(model, signal, settings) if settings else copy.deepcopy(model)
    if isinstance(model, str):
        classes = model_classes()
        model = classes[match_name("model", model, classes)]
    if not callable(model):
        raise TypeError(f"module must be a model's name, class or instance, got {model!r}.")
    # braindecode's metaclass hides the constructor's signature from inspect.signature(model).
    taken = inspect.signature(model.__init__ if isinstance(model, type) else model).parameters  # type: ignore[misc]
    return model(**{**{name: value for name, value in signal.items() if name in taken}, **settings})


def _like(instance: nn.Module, signal: Mapping[str, Any], settings: Mapping[str, Any]) -> nn.Module:
    changed = with_arguments(instance, settings, signal, "module")
    if not copy_weights(instance, changed):
        warnings.warn(
            f"With module__{', module__'.join(settings)}, the layers differ from those of the "
            "instance given as module, so training starts from new weights.",
            stacklevel=2,
        )
    return changed
