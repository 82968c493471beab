"""An adapter as arrays and names, without code."""

from dataclasses import asdict
from typing import Any

import braindecode.augmentation
import numpy as np
import torch
from torch import nn

from .._core.archive import pack, unpack
from .._core.devices import seeded_torch
from ..generative.lookup import TRANSFORMS
from ..models.lookup import build_model, model_classes
from ..training.signal import SignalFormat
from ..transforms.chain import as_chain, settings_of
from .frontend import Frontend
from .networks import default_network, info_of
from .state import Calibration, Pretraining

_KIND = "SubjectAdapter"


def write(settings: dict[str, Any], state: Pretraining, calibration: Calibration | None) -> bytes:
    """Serialise an adapter. The user's own classes are only noted, as missing."""
    settings, missing = dict(settings), []
    module, transforms = settings["module"], settings["transforms"]
    if module is not None and not isinstance(module, str):
        name = getattr(module, "__name__", "")
        is_known = name in model_classes() and module.__module__.startswith("braindecode")
        settings["module"] = name if is_known else None
        missing += [] if is_known else ["module"]
    if not isinstance(transforms, str):
        chain = as_chain(transforms)
        is_known = all(type(step) is _transform_class(type(step).__name__) for step in chain)
        settings["transforms"] = [
            [type(step).__name__, _plain_settings(step)] for step in chain if is_known
        ]
        missing += [] if is_known else ["transforms"]
    arrays = {"classes": state.classes, "reference": state.reference, "tangent": state.tangent}
    arrays |= _weights("pretrained", state.networks)
    if calibration is not None:
        arrays |= {
            f"own_{name}": getattr(calibration, name) for name in ("reference", "centre", "tangent")
        }
        arrays |= _weights("finetuned", calibration.networks)
    header = {
        "settings": settings,
        "missing": missing,
        "frontend": asdict(state.frontend),
        "label_pairs": state.label_pairs,
        "n_networks": [len(state.networks), len(calibration.networks) if calibration else 0],
        "n_calibration_trials": calibration and calibration.n_trials,
    }
    return pack(_KIND, header, arrays)


def read(
    content: bytes, source: Any, own_code: dict[str, Any]
) -> tuple[dict[str, Any], Pretraining, Calibration | None]:
    """Return an adapter's settings and state."""
    header, arrays = unpack(content, _KIND, source)
    if lacking := [name for name in header["missing"] if name not in own_code]:
        raise ValueError(
            f"{source} cannot hold your own {lacking[0]}. Pass it: load(path, {lacking[0]}=…)."
        )
    settings = header["settings"]
    if not isinstance(settings["transforms"], str):
        settings["transforms"] = [
            _make_transform(name, values, source) for name, values in settings["transforms"]
        ]
    settings |= {"band": tuple(settings["band"]), "members": tuple(settings["members"]), **own_code}
    frontend, classes = Frontend(**header["frontend"]), arrays["classes"]
    module, options = (
        default_network(frontend) if settings["module"] is None else (settings["module"], {})
    )
    signal = SignalFormat(classes, len(frontend.picks), frontend.length, info_of(frontend), 1.0)

    def restore(role: str, count: int) -> list[nn.Module]:
        with seeded_torch(0):
            made = [build_model(module, signal.model_arguments(), options) for _ in range(count)]
        together = nn.ModuleList(made).eval()
        together.load_state_dict(
            {name: torch.tensor(arrays[f"{role}.{name}"]) for name in together.state_dict()}
        )
        return made

    n_pretrained, n_finetuned = header["n_networks"]
    state = Pretraining(
        frontend,
        classes,
        header["label_pairs"],
        settings["alignment"] != "none",
        arrays["reference"],
        settings["random_state"],
        arrays["tangent"],
        restore("pretrained", n_pretrained),
    )
    if "own_reference" not in arrays:
        return settings, state, None
    own = (arrays["own_reference"], arrays["own_centre"], arrays["own_tangent"])
    n_trials = header.get("n_calibration_trials", Calibration.n_trials)
    return settings, state, Calibration(*own, restore("finetuned", n_finetuned), n_trials)


def _weights(role: str, networks: list[nn.Module]) -> dict[str, np.ndarray]:
    return {
        f"{role}.{name}": value.numpy()
        for name, value in nn.ModuleList(networks).state_dict().items()
    }


def _plain_settings(transform: Any) -> dict[str, Any]:
    settings = settings_of(transform)
    if not isinstance(settings.get("random_state"), int | None):
        settings["random_state"] = transform.seed
    return settings


def _transform_class(name: str) -> type | None:
    """Find one of our transforms, or one of braindecode's that keeps its settings."""
    ours = {cls.__name__: cls for cls in TRANSFORMS.values()}
    found = ours.get(name) or getattr(braindecode.augmentation, name, None)
    if not (isinstance(found, type) and issubclass(found, braindecode.augmentation.Transform)):
        return None
    return None if name.startswith(("Sensors", "ChannelsSymmetry")) else found


def _make_transform(name: str, settings: dict[str, Any], source: Any) -> Any:
    if (cls := _transform_class(name)) is None:
        raise ValueError(f"{source} names the unknown transform {name!r}.")
    return cls(**settings)
