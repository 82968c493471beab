"""An adapter as arrays and names, without code."""

from dataclasses import replace
from typing import Any

import braindecode.augmentation
import numpy as np
import torch
from braindecode.augmentation import Transform
from torch import nn

from .._core.archive import pack, require, unpack
from ..generative.lookup import TRANSFORMS
from ..generative.transfer import SubjectTransfer
from ..models.lookup import restore_network
from ..preprocessing import Preprocessor, info_from_plain
from ..training.known_code import ENCODER
from ..transforms.chain import as_chain
from .networks import network_of
from .state import Calibration, Pretraining, adapter_filter, length_of

_KIND = "SubjectAdapter"
_CALIBRATION_ARRAYS = ("reference", "centre", "tangent")
NOT_SAVED = "not saved"  # placeholder for transforms that the file could not store


def to_bytes(adapter: Any) -> bytes:
    """Serialise a fitted adapter. Donors, and the user's own classes, are only noted as missing."""
    state, calibration = adapter._state(), adapter.calibration_
    settings = {**adapter.get_params(deep=False), "random_state": state.seed}
    arrays = {"classes": state.classes, "reference": state.reference, "tangent": state.tangent}
    arrays |= _weights("pretrained", state.networks)
    if calibration is not None:
        arrays |= {f"own_{name}": getattr(calibration, name) for name in _CALIBRATION_ARRAYS}
        arrays |= _weights("finetuned", calibration.networks)
    header = {
        **(encoded := ENCODER.encode(settings, arrays)),
        # It can predict without donors, and asks for them when it is to learn again.
        "needed": [name for name in encoded["missing"] if not _has_donors(settings[name])],
        "preprocessor": adapter._preprocessor.to_plain(),
        "ch_names": adapter._ch_names,
        "label_pairs": state.label_pairs,
        "n_networks": [len(state.networks), len(calibration.networks) if calibration else 0],
        "n_calibration_trials": calibration and calibration.n_trials,
    }
    return pack(_KIND, header, arrays)


def from_bytes(cls: type, content: bytes, source: Any, own_code: dict[str, Any]) -> Any:
    """Make an adapter of class `cls` from what :func:`to_bytes` wrote."""
    header, arrays = unpack(content, _KIND, source)
    require(header.get("needed", header["missing"]), own_code, source)
    if header["format"] == 1:
        settings = _settings_of_format_1(header["settings"], source)
    else:
        settings = ENCODER.decode(header["settings"], arrays, skip=own_code)
    adapter = cls(**{"transforms": NOT_SAVED, **settings, **own_code})
    classes = adapter.classes_ = arrays["classes"]
    if header["format"] < 3:
        latest = format_before_0_5(header["frontend"], header.get("input", {}), classes)
    else:
        latest = Preprocessor.from_plain(header["preprocessor"]), header["ch_names"]
    adapter._preprocessor, adapter._ch_names = latest
    preprocessor = replace(adapter._preprocessor, level=0.0)
    module, options = network_of(adapter.module, preprocessor)
    shape = (len(preprocessor.ch_names), length_of(preprocessor))
    signal = Preprocessor(classes, *shape, preprocessor.output_info()).model_arguments()
    pretrained, finetuned = (
        [
            restore_network(module, signal, options, _stored(arrays, role, i), source)
            for i in range(n)
        ]
        for role, n in zip(("pretrained", "finetuned"), header["n_networks"], strict=True)
    )
    adapter.pretraining_ = Pretraining(
        preprocessor,
        classes,
        header["label_pairs"],
        adapter.alignment != "none",
        arrays["reference"],
        adapter.random_state,
        arrays["tangent"],
        pretrained,
    )
    adapter.calibration_ = None
    if "own_reference" in arrays:
        learned = {name: arrays[f"own_{name}"] for name in _CALIBRATION_ARRAYS}
        n_trials = header.get("n_calibration_trials", Calibration.n_trials)
        adapter.calibration_ = Calibration(**learned, networks=finetuned, n_trials=n_trials)
    return adapter.reset()


def format_before_0_5(
    frontend: dict[str, Any], latest: dict[str, Any], classes: np.ndarray
) -> tuple[Preprocessor, list[str] | None]:
    """Convert what earlier releases stored about the trials of fit and the latest labelled ones."""
    sfreq, shape = frontend["sfreq"], (frontend["n_chans"], frontend["n_times"])
    info = info_from_plain({"ch_names": frontend["ch_names"] or shape[0], "sfreq": sfreq})
    names, level = dict(latest.get("class_names") or ()) or None, latest.get("level", 0.0)
    known = Preprocessor(classes, *shape, info, level, class_names=names, picks=frontend["picks"])
    band_pass = adapter_filter(frontend["band"], sfreq, frontend["rate"])
    return replace(known, filter=band_pass), latest.get("ch_names")


def _weights(role: str, networks: list[nn.Module]) -> dict[str, np.ndarray]:
    return {
        f"{role}.{name}": value.numpy()
        for name, value in nn.ModuleList(networks).state_dict().items()
    }


def _stored(arrays: dict[str, np.ndarray], role: str, number: int) -> dict[str, torch.Tensor]:
    prefix = f"{role}.{number}."
    return {
        k.removeprefix(prefix): torch.tensor(v) for k, v in arrays.items() if k.startswith(prefix)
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
