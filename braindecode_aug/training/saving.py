"""A trained classifier as one file of arrays and names, without code."""

import copy
import json
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._core.archive import pack, unpack
from .._core.devices import available_devices, seeded_torch
from .._core.plain import NotPlainError, flatten, rebuild
from ..models.blueprint import geometry_of, set_geometry
from ..models.lookup import build_model
from ..models.preparation import mark_as_prepared
from . import known_code
from .settings import model_facts
from .signal import SignalFormat

_KIND = "AugmentedEEGClassifier"
# Where one of these or of its settings is missing, the rest of it cannot be used.
_MADE_OF_PARTS = ("criterion", "optimizer", "callbacks")


def to_bytes(net: Any) -> bytes:
    """Serialise a classifier. Settings that are the user's own code are only noted, as missing."""
    arrays: dict[str, np.ndarray] = {}
    settings, missing = {}, []
    for name, value in net.get_params(deep=False).items():
        if name.startswith("_"):
            continue
        if name == "random_state" and not isinstance(value, int | None):
            value = net.seed_
        try:
            settings[name] = known_code.describe(_plain_sequence(value), arrays)
        except NotPlainError:
            missing.append(name)
    # What an earlier file lacked, this one lacks too.
    missing = list(dict.fromkeys([*missing, *net.lacking_]))
    settings = {name: value for name, value in settings.items() if name not in missing}
    network = _uncompiled(net.module_)
    answer = _answer(network, net)
    if not any(map(_builds_network, missing)) and not _can_be_rebuilt(
        net, settings, arrays, answer
    ):
        settings = {name: value for name, value in settings.items() if not _builds_network(name)}
        missing.append("module")
    is_resumable = net.optimizer_ is not None
    header = {
        "settings": settings,
        "missing": missing,
        "needed": [name for name in missing if _decides_predictions(name, net)],
        "gives_logits": _gives_logits(net),
        "signal": net.signal_ and net.signal_.to_plain(),
        "seed": net.seed_,
        "answer": flatten(answer, arrays),
        "geometry": flatten(geometry_of(network), arrays),
        "weights": flatten(network.state_dict(), arrays),
        "optimizer": _if_plain(net.optimizer_.state_dict(), arrays) if is_resumable else None,
        "history": [_if_plain(dict(epoch), arrays) for epoch in net.history],
    }
    return pack(_KIND, header, arrays)


def from_bytes(cls: type, content: bytes, source: Any, changes: dict[str, Any]) -> Any:
    """Make a classifier of class `cls` from what :func:`to_bytes` wrote, with some settings changed."""
    header, arrays = unpack(content, _KIND, source)
    if needed := [name for name in header["needed"] if name not in changes]:
        raise ValueError(
            f"{source} cannot hold your own {needed[0]}. Pass it: load(path, {needed[0]}=…)."
        )
    stored = {name: value for name, value in header["settings"].items() if name not in changes}
    if isinstance(changes.get("module"), nn.Module):
        stored = {name: value for name, value in stored.items() if not _builds_network(name)}
    with seeded_torch(0):
        settings = {name: known_code.make(value, arrays) for name, value in stored.items()}
    lacking = [name for name in header["missing"] if name not in changes]
    broken = {name.partition("__")[0] for name in lacking} & set(_MADE_OF_PARTS)
    unusable = [name for name in settings if name.partition("__")[0] in broken]
    settings = {name: value for name, value in settings.items() if name not in unusable}
    if str(settings.get("device")) not in available_devices():
        settings["device"] = "cpu"
    if any(name.startswith("criterion") for name in lacking) and header["gives_logits"]:
        settings["predict_nonlinearity"] = None
    net = cls(**{**settings, **changes})
    net.signal_ = header["signal"] and SignalFormat.from_plain(header["signal"])
    with seeded_torch(0):
        net.initialize()
    _restore(net, header, arrays, source)
    if "module" in changes and not _answers_alike(
        net.module_, net, rebuild(header["answer"], arrays)
    ):
        raise ValueError(
            f"With the weights of {source}, this module gives other outputs than the saved one. "
            "Pass an instance that is built as that one was."
        )
    # The optimiser's state has brought back its old settings.
    net.set_params(**{k: v for k, v in changes.items() if k == "lr" or k.startswith("optimizer__")})
    net.lacking_ = [*lacking, *unusable]
    return net


def _restore(net: Any, header: dict[str, Any], arrays: dict[str, np.ndarray], source: Any) -> None:
    network = _uncompiled(net.module_)
    set_geometry(network, rebuild(header["geometry"], arrays))
    try:
        network.load_state_dict(rebuild(header["weights"], arrays))
    except RuntimeError as error:
        raise ValueError(f"The weights in {source} do not fit this module: {error}") from None
    mark_as_prepared(network)
    network.eval()
    state = rebuild(header["optimizer"], arrays)
    if state and _same_kind(state, net.optimizer_.state_dict()):
        net.optimizer_.load_state_dict(state)
    net.history.extend(rebuild(epoch, arrays) or {"batches": []} for epoch in header["history"])
    net.seed_ = header["seed"]


def _same_kind(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Tell whether two optimisers' states have the same settings and parameters in each group."""

    def outline(state: dict[str, Any]) -> list[Any]:
        return [(set(g) - {"initial_lr"}, len(g["params"])) for g in state["param_groups"]]

    return outline(first) == outline(second)


def _can_be_rebuilt(
    net: Any, settings: dict[str, Any], arrays: dict[str, np.ndarray], answer: Tensor | None
) -> bool:
    """Tell whether the saved settings give this very network, which may have been altered."""
    network = _uncompiled(net.module_)
    described = json.loads(json.dumps({k: v for k, v in settings.items() if _builds_network(k)}))
    try:
        with seeded_torch(0):
            made = {name: known_code.make(value, arrays) for name, value in described.items()}
            rebuilt = made.pop("module")
            changes = {name.removeprefix("module__"): value for name, value in made.items()}
            rebuilt = build_model(rebuilt, model_facts(net), changes)
        set_geometry(rebuilt, geometry_of(network))
        rebuilt.load_state_dict(network.state_dict())
    except Exception:  # A constructor may fail in any way.
        return False
    return repr(rebuilt) == repr(network) and _answers_alike(rebuilt, net, answer)


def _answer(network: nn.Module, net: Any) -> Tensor | None:
    """Return a network's outputs for fixed noise, by which it can be recognised."""
    facts = model_facts(net)
    try:
        shape = (2, facts["n_chans"], facts["n_times"])
        noise = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        with seeded_torch(0), torch.no_grad():
            return copy.deepcopy(network).cpu().eval()(noise).float()
    except Exception:  # It needs further inputs, or the shape of its trials is not known.
        return None


def _answers_alike(network: nn.Module, net: Any, expected: Tensor | None) -> bool:
    if expected is None:
        return True
    found = _answer(network, net)
    if found is None or found.shape != expected.shape:
        return False
    tolerance = 1e-3 * float(expected.nan_to_num().abs().max())  # Processors round differently.
    return torch.allclose(found, expected, 0, tolerance, equal_nan=True)


def _builds_network(name: str) -> bool:
    return name == "module" or name.startswith("module__")


def _decides_predictions(name: str, net: Any) -> bool:
    if name.startswith("criterion"):
        return isinstance(_uncompiled(net.criterion_), nn.BCELoss | nn.BCEWithLogitsLoss)
    return _builds_network(name) or name in ("predict_nonlinearity", "iterator_valid")


def _gives_logits(net: Any) -> bool:
    """Tell whether skorch applies no softmax, as with any criterion but a cross-entropy."""
    is_cross_entropy = isinstance(_uncompiled(net.criterion_), nn.CrossEntropyLoss)
    return net.predict_nonlinearity == "auto" and not is_cross_entropy


def _uncompiled(module: Any) -> Any:
    return getattr(module, "_orig_mod", module)


def _plain_sequence(value: Any) -> Any:
    """Read a range, a pandas index and the like, as `classes` may be, as a list."""
    if isinstance(value, range):
        return list(value)
    is_of_objects = getattr(getattr(value, "dtype", None), "kind", "") == "O"
    return value.tolist() if is_of_objects or hasattr(value, "to_numpy") else value


def _if_plain(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    try:
        return flatten(value, arrays)
    except NotPlainError:
        return None
