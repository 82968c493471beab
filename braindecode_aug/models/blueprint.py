"""Find the arguments that built a module, so that it can be built again."""

import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

# PyTorch's losses take these old spellings of `reduction`, and do not keep them.
_NOT_KEPT = ("size_average", "reduce")


def arguments_of(module: nn.Module) -> tuple[dict[str, Any], list[str]]:
    """Return the constructor arguments that can be recovered from a module, and those that cannot."""
    recorded = getattr(module, "_braindecode_init_kwargs", {})
    parameters = list(inspect.signature(type(module).__init__).parameters.values())[1:]
    known: dict[str, Any] = {}
    unknown = []
    for parameter in parameters:
        name = parameter.name
        if parameter.kind == parameter.VAR_KEYWORD:
            known |= recorded
        elif name in recorded:
            known[name] = recorded[name]
        elif hasattr(module, name) and not isinstance(getattr(module, name), nn.Module):
            known[name] = getattr(module, name)
        elif name not in _NOT_KEPT:
            unknown.append(name)
    return known, unknown


def with_arguments(
    instance: nn.Module, changes: Mapping[str, Any], facts: Mapping[str, Any], role: str
) -> nn.Module:
    """Build a module like `instance` with some arguments changed; `facts` fill in unknown ones."""
    known, unknown = arguments_of(instance)
    name = type(instance).__name__
    advice = f"Pass the class as {role}, and each of its settings as {role}__…."
    refusal = f"{role}__{next(iter(changes))} cannot be applied to an instance of {name}"
    if lost := [key for key in unknown if key not in changes and key not in facts]:
        raise ValueError(f"{refusal}, whose {lost[0]} it would reset. {advice}")
    if not unknown:
        with torch.random.fork_rng([]):
            as_built = type(instance)(**known)
        if repr(as_built) != repr(instance) or geometry_of(as_built) != geometry_of(instance):
            raise ValueError(f"{refusal} that was changed after it was built. {advice}")
    filled = {key: facts[key] for key in unknown if key in facts}
    return type(instance)(**{**known, **filled, **changes})


def copy_weights(source: nn.Module, target: nn.Module) -> bool:
    """Copy all weights if the two have the same shapes, and tell whether they had."""
    shapes = [{k: v.shape for k, v in m.state_dict().items()} for m in (source, target)]
    if shapes[0] == shapes[1]:
        target.load_state_dict(source.state_dict())
    return shapes[0] == shapes[1]


def geometry_of(module: nn.Module) -> dict[str, dict[str, Any]]:
    """List each layer's stride and dilation, which ``to_dense_prediction_model`` changes."""
    found = {
        name: {key: vars(layer)[key] for key in ("stride", "dilation") if key in vars(layer)}
        for name, layer in module.named_modules()
    }
    return {name: values for name, values in found.items() if values}


def set_geometry(module: nn.Module, geometry: Mapping[str, Mapping[str, Any]]) -> None:
    """Undo :func:`geometry_of`."""
    for name, layer in module.named_modules():
        for key in ("stride", "dilation"):
            if key in geometry.get(name, {}):
                setattr(layer, key, geometry[name][key])
