"""Describe a run's models and augmentations fully enough to repeat it."""

import inspect
from collections.abc import Mapping
from typing import Any

from torch import nn

from ...decoding.components import CLASSICAL, FROM_THE_DATA, is_network
from ...decoding.steps import STEP_ARGUMENTS_FROM_THE_DATA
from ...models.lookup import arguments_of
from ...transforms.chain import settings_of
from ..estimators import Condition

_SUPPLIED = {*FROM_THE_DATA, *STEP_ARGUMENTS_FROM_THE_DATA, "tmin"}


def describe_components(
    conditions: list[Condition], models: Mapping[str, Any], transforms: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the defaults of the package's components, the training of each network, and the user's code."""
    used: list[tuple[str, Any]] = [("model", one.model) for one in conditions]
    used += [("augmentation", step) for one in conditions for step in one.augmentation.steps]
    defaults: dict[str, dict[str, Any]] = {"model": {}, "augmentation": {}}
    for kind, component in used:
        settings = component.entry.resolved_settings if component.entry else {}
        plain = {k: v for k, v in settings.items() if k not in _SUPPLIED and _is_plain(v)}
        defaults[kind][component.name.partition("(")[0]] = plain
    own = []
    for kind, objects in (("models", models), ("transforms", transforms)):
        for name, value in objects.items():
            if any(value is component.maker for _, component in used):
                code = _code_of(value, imports := list[tuple[str, str]]())
                own.append({"kind": kind, "name": name, "code": code, "imports": imports})
    networks = [one for one in conditions if is_network(one.model)]
    classical = [one.model.name for one in conditions if one.model.maker in CLASSICAL.values()]
    return {
        "defaults": defaults,
        "uses_budget": bool(networks),
        "controls": list(dict.fromkeys(classical)),
        "training": {one.model.name: one.training.model_dump(mode="json") for one in networks},
        "self_augmenting": [one.model.name for one in conditions if one.model.is_decoder],
        "own_objects": own,
    }


def _is_plain(value: Any) -> bool:
    items = value if isinstance(value, tuple | list) else [value]
    return all(isinstance(item, str | int | float) for item in items)


def _code_of(value: Any, imports: list[tuple[str, str]]) -> str:
    """Write the expression that makes a value, and add what it needs to `imports`."""
    if isinstance(value, type) or inspect.isfunction(value):
        imports.append((value.__module__, value.__qualname__))
        return value.__name__
    if isinstance(value, list | tuple):
        items = "".join(f"{_code_of(item, imports)}, " for item in value)
        return f"[{items.removesuffix(', ')}]" if isinstance(value, list) else f"({items.strip()})"
    if hasattr(value, "get_params"):
        settings = value.get_params(deep=False)
    elif isinstance(value, nn.Module):
        settings = settings_of(value) if hasattr(value, "probability") else arguments_of(value)[0]
    else:
        return repr(value)
    public = {name: setting for name, setting in settings.items() if not name.startswith("_")}
    arguments = [f"{name}={_code_of(setting, imports)}" for name, setting in public.items()]
    return f"{_code_of(type(value), imports)}({', '.join(arguments)})"
