"""Save a trained classifier as one file of arrays and names, without code, and load it."""

import copy
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._core.archive import NotPlainError, flatten, pack, rebuild, require, unpack
from .._core.devices import available_devices, seeded_torch
from ..models.lookup import geometry_of, load_weights, restore_network
from ..preprocessing import Preprocessor
from .checks import FIXED_BY_TRAINING, Net, unwrapped
from .known_code import ENCODER
from .preparation import model_facts

_KIND = "AugmentedEEGClassifier"
# If one of these components or any of its settings is missing, its other settings are unusable.
_COMPONENTS = ("criterion", "optimizer", "callbacks")


def to_bytes(net: Net) -> bytes:
    """Serialise a fitted classifier."""
    params = {k: v for k, v in net.get_params(deep=False).items() if not k.startswith("_")}
    if not isinstance(net.random_state, int | None):
        params["random_state"] = net.seed_
    arrays: dict[str, np.ndarray] = {}
    header = ENCODER.encode({k: v for k, v in params.items() if k not in net.lacking_}, arrays)
    settings, missing = header["settings"], [*header["missing"], *net.lacking_]
    network, criterion = unwrapped(net.module_), unwrapped(net.criterion_)
    probe = _probe(network, net)
    if not any(map(_builds_network, missing)) and not _can_be_rebuilt(net, settings, arrays, probe):
        settings = {name: value for name, value in settings.items() if not _builds_network(name)}
        missing.append("module")
    # skorch applies a softmax only after a cross-entropy.
    has_softmax = isinstance(criterion, nn.CrossEntropyLoss)
    header = {
        "settings": settings,
        "missing": missing,
        "needed": [name for name in missing if _decides_predictions(name, criterion)],
        "gives_logits": params["predict_nonlinearity"] == "auto" and not has_softmax,
        "signal": net.signal_ and net.signal_.to_plain(),
        "seed": net.seed_,
        "answer": flatten(probe, arrays),
        "geometry": flatten(geometry_of(network), arrays),
        "weights": flatten(network.state_dict(), arrays),
        "optimizer": _if_plain(net.optimizer_.state_dict(), arrays) if net.optimizer_ else None,
        "history": [_if_plain(dict(epoch), arrays) for epoch in net.history],
    }
    return pack(_KIND, header, arrays)


def from_bytes(cls: type[Net], content: bytes, source: Any, changes: Mapping[str, Any]) -> Net:
    """Undo :func:`to_bytes`, with the settings that the user `changes`."""
    header, arrays = unpack(content, _KIND, source)
    require(header["needed"], changes, source)
    settings, lacking = _usable_settings(header, arrays, changes)
    net = cls(**{**settings, **changes})
    net.signal_ = header["signal"] and Preprocessor.from_plain(header["signal"])
    with seeded_torch(0):
        net.initialize()

    weights, geometry = rebuild(header["weights"], arrays), rebuild(header["geometry"], arrays)
    network = load_weights(unwrapped(net.module_), weights, source, geometry)
    if "module" in changes and not _gives(rebuild(header["answer"], arrays), network, net):
        raise ValueError(
            f"With the weights of {source}, this module gives other outputs than the saved "
            "one. Pass an instance that is built as that one was."
        )
    optimizer_state = rebuild(header["optimizer"], arrays)
    if optimizer_state and _same_structure(optimizer_state, net.optimizer_.state_dict()):
        net.optimizer_.load_state_dict(optimizer_state)
    net.history.extend(epoch or {"batches": []} for epoch in rebuild(header["history"], arrays))
    # The optimiser's state has brought back its old settings.
    net.set_params(**{k: v for k, v in changes.items() if k == "lr" or k.startswith("optimizer__")})

    fixed = {k: v for k, v in header["settings"].items() if k in FIXED_BY_TRAINING}
    net.seed_, net.lacking_ = header["seed"], lacking
    net.fixed_settings_ = ENCODER.decode(fixed, arrays)
    if net.signal_ and net.signal_.whitening is None and header["history"]:
        net.fixed_settings_["whiten"] = False  # whatever it was set to after the training
    return net


def _usable_settings(
    header: dict[str, Any], arrays: dict[str, np.ndarray], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Return the stored settings that can be used, and the names of those that are lacking."""
    replaced = set(changes)
    if isinstance(changes.get("module"), nn.Module):
        replaced |= set(filter(_builds_network, header["settings"]))
    with seeded_torch(0):
        stored = ENCODER.decode(header["settings"], arrays, skip=replaced)
    missing = [name for name in header["missing"] if name not in changes]
    incomplete = {name.partition("__")[0] for name in missing} & set(_COMPONENTS)
    lacking = [*missing, *(name for name in stored if name.partition("__")[0] in incomplete)]
    settings = {name: value for name, value in stored.items() if name not in lacking}
    if str(settings.get("device")) not in available_devices():
        settings["device"] = "cpu"
    if "criterion" in incomplete and header["gives_logits"]:
        settings["predict_nonlinearity"] = None
    return settings, lacking


def _same_structure(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Return whether two optimisers' states have the same settings and parameters in each group."""

    def outline(state: dict[str, Any]) -> list[Any]:
        return [(set(g) - {"initial_lr"}, len(g["params"])) for g in state["param_groups"]]

    return outline(first) == outline(second)


def _can_be_rebuilt(
    net: Net, settings: dict[str, Any], arrays: dict[str, np.ndarray], probe: Tensor | None
) -> bool:
    """Return whether the saved settings rebuild this network, which may have been altered."""
    network = unwrapped(net.module_)
    described = json.loads(json.dumps({k: v for k, v in settings.items() if _builds_network(k)}))
    try:
        with seeded_torch(0):
            decoded = ENCODER.decode(described, arrays)
        arguments = {name.removeprefix("module__"): value for name, value in decoded.items()}
        saved = (network.state_dict(), "the file", geometry_of(network))
        rebuilt = restore_network(arguments.pop("module"), model_facts(net), arguments, *saved)
    except Exception:  # A constructor may fail in any way.
        return False
    return repr(rebuilt) == repr(network) and _gives(probe, rebuilt, net)


def _probe(network: nn.Module, net: Net) -> Tensor | None:
    """Return a network's outputs for fixed noise, as a fingerprint of shape (2, n_outputs, ...)."""
    try:
        shape = (2, net.signal_.n_chans, model_facts(net)["n_times"])
        noise = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        with seeded_torch(0), torch.no_grad():
            return copy.deepcopy(network).cpu().eval()(noise).float()
    except Exception:  # It needs further inputs, or the shape of its trials is not known.
        return None


def _gives(expected: Tensor | None, network: nn.Module, net: Net) -> bool:
    """Return whether a network reproduces the `expected` result of :func:`_probe`."""
    if expected is None:
        return True
    outputs = _probe(network, net)
    if outputs is None or outputs.shape != expected.shape:
        return False
    tolerance = 1e-3 * float(expected.nan_to_num().abs().max())  # Processors round differently.
    return torch.allclose(outputs, expected, 0, tolerance, equal_nan=True)


def _builds_network(name: str) -> bool:
    return name == "module" or name.startswith("module__")


def _decides_predictions(name: str, criterion: Any) -> bool:
    if name.startswith("criterion"):
        return isinstance(criterion, nn.BCELoss | nn.BCEWithLogitsLoss)
    return _builds_network(name) or name in ("predict_nonlinearity", "iterator_valid")


def _if_plain(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    try:
        return flatten(value, arrays)
    except NotPlainError:
        return None
