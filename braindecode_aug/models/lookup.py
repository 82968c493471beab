"""Find a model by its class name, and build it for given trials."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from braindecode.models.util import models_dict
from torch import nn

from .. import models
from .._core.arguments import match_name


def model_classes() -> dict[str, type[nn.Module]]:
    """Map the class name of each of braindecode's models and ours to the class to use."""
    ours = {name: getattr(models, name) for name in models.__all__}
    faster = {name.removeprefix("Fast"): cls for name, cls in ours.items()}
    return {**models_dict, **faster, **ours}


def build_model(
    model: str | Callable[..., nn.Module], signal: Mapping[str, Any], settings: Mapping[str, Any]
) -> nn.Module:
    """Build a model from the user's `settings` and those facts of `signal` that it takes."""
    if isinstance(model, str):
        classes = model_classes()
        model = classes[match_name("model", model, classes)]
    if not callable(model):
        raise TypeError(f"module must be a model's name, class or instance, got {model!r}.")
    # braindecode's metaclass hides the constructor's signature from inspect.signature(model).
    taken = inspect.signature(model.__init__ if isinstance(model, type) else model).parameters  # type: ignore[misc]
    return model(**{**{name: value for name, value in signal.items() if name in taken}, **settings})
