"""Find a network by its class name, build it for given trials, and restore a saved one.

A network that computes something from trials before it is trained has a method
``learn_from_trials(X, y)``. It is called once, with training trials of shape
(n_trials, n_channels, n_times) as the network will see them, and their class indices.
"""

import copy
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from braindecode.models.util import interpolated_models_dict, models_dict
from torch import nn
from torch.nn.utils import parametrize

from .. import models
from .._core.arguments import match_name, parameters_of
from .._core.devices import seeded_torch

# PyTorch's losses take these old spellings of `reduction`, and do not keep them.
_NOT_KEPT = ("size_average", "reduce")
# The flag is stored on the network, so it survives copying and pickling.
_MARK = "has_learned_from_trials"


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


def model_classes() -> dict[str, type[nn.Module]]:
    """Map the class name of each of braindecode's models and ours to the class to use."""
    ours = {name: getattr(models, name) for name in models.__all__}
    faster = {name.removeprefix("Fast"): cls for name, cls in ours.items()}
    return {**models_dict, **interpolated_models_dict, **faster, **ours}


def build_model(
    model: str | Callable[..., nn.Module], signal: Mapping[str, Any], settings: Mapping[str, Any]
) -> nn.Module:
    """Build a model from the user's `settings` and those facts of `signal` that it takes.

    An instance is copied, with its weights and with its other settings.
    """
    if isinstance(model, nn.Module):
        return _picklable(_like(model, signal, settings) if settings else copy.deepcopy(model))
    if isinstance(model, str):
        classes = model_classes()
        model = classes[match_name("model", model, classes)]
    if not callable(model):
        raise TypeError(f"module must be a model's name, class or instance, got {model!r}.")
    taken = parameters_of(model)
    facts = {name: value for name, value in signal.items() if name in taken}
    return _picklable(model(**{**facts, **settings}))


def restore_network(
    model: Any,
    signal: Mapping[str, Any],
    settings: Mapping[str, Any],
    weights: Mapping[str, Any],
    source: Any,
    geometry: Mapping[str, Any] | None = None,
) -> nn.Module:
    """Build a network as :func:`build_model` does, and give it the weights of the file `source`."""
    with seeded_torch(0):
        return load_weights(build_model(model, signal, settings), weights, source, geometry)


def load_weights(
    network: nn.Module, weights: Mapping[str, Any], source: Any, geometry: Mapping[str, Any] | None
) -> nn.Module:
    """Give a network its saved weights and strides, and return it ready to predict."""
    set_geometry(network, geometry or {})
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise ValueError(f"The weights in {source} do not fit this model: {error}") from None
    mark_as_prepared(network)
    return network.eval()


def wants_trials(network: Any) -> bool:
    """Return whether a network has the hook, and has not been shown any trials yet."""
    return hasattr(network, "learn_from_trials") and not getattr(network, _MARK, False)


def show_trials(network: Any, X: np.ndarray, y: np.ndarray) -> None:
    """Call the hook of a network that wants trials."""
    network.learn_from_trials(X.copy(), y.copy())
    mark_as_prepared(network)


def mark_as_prepared(network: Any) -> None:
    """Keep the hook from being called, as after loading trained weights."""
    if hasattr(network, "learn_from_trials"):
        setattr(network, _MARK, True)


def _like(instance: nn.Module, signal: Mapping[str, Any], settings: Mapping[str, Any]) -> nn.Module:
    changed = with_arguments(instance, settings, signal, "module")
    if not copy_weights(instance, changed):
        warnings.warn(
            f"With module__{', module__'.join(settings)}, the layers differ from those of the "
            "instance given as module, so training starts from new weights.",
            stacklevel=2,
        )
    return changed


def _picklable(network: nn.Module) -> nn.Module:
    """Let a network's parametrised layers be pickled, which PyTorch refuses.

    PyTorch makes a class for each such layer, so no other network is affected.
    """
    for layer in filter(parametrize.is_parametrized, network.modules()):
        type(layer).__reduce_ex__ = _reduce_parametrised  # type: ignore[assignment]
    return network


def _reduce_parametrised(layer: nn.Module, protocol: int) -> tuple[Any, ...]:
    original = parametrize.type_before_parametrizations(layer)
    return _new_parametrised, (original, list(layer.parametrizations)), vars(layer)  # type: ignore[arg-type]


def _new_parametrised(original: type[nn.Module], names: list[str]) -> nn.Module:
    """Make an empty layer whose tensors of these names are parametrised. Pickles name this function."""
    layer = original.__new__(original)
    nn.Module.__init__(layer)
    for name in names:
        layer.register_buffer(name, torch.empty(0))
        parametrize.register_parametrization(layer, name, nn.Identity())
    return _picklable(layer)
