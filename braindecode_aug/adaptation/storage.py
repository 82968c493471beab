"""An adapter as arrays and names, without code."""

from dataclasses import asdict
from typing import Any

import braindecode.augmentation
import numpy as np
import torch
from braindecode.augmentation import Transform
from torch import nn

from .._core.archive import pack, unpack
from .._core.devices import seeded_torch
from .._core.serialization import require
from ..generative.lookup import TRANSFORMS
from ..generative.transfer import SubjectTransfer
from ..models.lookup import build_model
from ..training.known_code import ENCODER
from ..training.signal import SignalFormat
from ..transforms.chain import as_chain
from .frontend import Frontend, InputFormat
from .networks import default_network, info_of
from .state import Calibration, Pretraining

_KIND = "SubjectAdapter"
NOT_SAVED = "not saved"  # placeholder for transforms that the file could not store


def write(
    settings: dict[str, Any],
    state: Pretraining,
    calibration: Calibration | None,
    input_format: InputFormat,
) -> bytes:
    """Serialise an adapter. Donors, and the user's own classes, are only noted as missing."""
    arrays = {"classes": state.classes, "reference": state.reference, "tangent": state.tangent}
    arrays |= _weights("pretrained", state.networks)
    if calibration is not None:
        arrays |= {
            f"own_{name}": getattr(calibration, name) for name in ("reference", "centre", "tangent")
        }
        arrays |= _weights("finetuned", calibration.networks)
    header = {
        **(encoded := ENCODER.encode(settings, arrays)),
        # It can predict without donors, and asks for them when it is to learn again.
        "needed": [name for name in encoded["missing"] if not _has_donors(settings[name])],
        "frontend": asdict(state.frontend),
        "input": asdict(input_format),
        "label_pairs": state.label_pairs,
        "n_networks": [len(state.networks), len(calibration.networks) if calibration else 0],
        "n_calibration_trials": calibration and calibration.n_trials,
    }
    return pack(_KIND, header, arrays)


def read(
    content: bytes, source: Any, own_code: dict[str, Any]
) -> tuple[dict[str, Any], Pretraining, Calibration | None, InputFormat]:
    """Return an adapter's settings and state."""
    header, arrays = unpack(content, _KIND, source)
    require(header.get("needed", header["missing"]), own_code, source)
    if header["format"] == 1:
        settings = _settings_of_format_1(header["settings"], source)
    else:
        settings = ENCODER.decode(header["settings"], arrays, skip=own_code)
    settings = {"transforms": NOT_SAVED, **settings, **own_code}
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
    input_format = InputFormat(**header.get("input", {}))
    if "own_reference" not in arrays:
        return settings, state, None, input_format
    own = (arrays["own_reference"], arrays["own_centre"], arrays["own_tangent"])
    n_trials = header.get("n_calibration_trials", Calibration.n_trials)
    return (
        settings,
        state,
        Calibration(*own, restore("finetuned", n_finetuned), n_trials),
        input_format,
    )


def _weights(role: str, networks: list[nn.Module]) -> dict[str, np.ndarray]:
    return {
        f"{role}.{name}": value.numpy()
        for name, value in nn.ModuleList(networks).state_dict().items()
    }


def _has_donors(transforms: Any) -> bool:
    is_chain = isinstance(transforms, list | tuple | Transform)
    return is_chain and any(isinstance(step, SubjectTransfer) for step in as_chain(transforms))


def _settings_of_format_1(settings: dict[str, Any], source: Any) -> dict[str, Any]:
    """Read the settings as 0.1.0 and 0.2.0 wrote them: transforms as [class name, arguments]."""
    known = {**vars(braindecode.augmentation), **{c.__name__: c for c in TRANSFORMS.values()}}
    if not isinstance(transforms := settings["transforms"], str):
        for name, _ in transforms:
            if not (isinstance(known.get(name), type) and issubclass(known[name], Transform)):
                raise ValueError(f"{source} names the unknown transform {name!r}.")
        transforms = [known[name](**arguments) for name, arguments in transforms]
    tuples = {name: tuple(settings[name]) for name in ("band", "members")}
    return {**settings, **tuples, "transforms": transforms}
