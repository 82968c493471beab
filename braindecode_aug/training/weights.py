"""Store the labels, channels and unit in the files of skorch's ``save_params``.

They go in the metadata of PyTorch and safetensors files, so the weights still load into a stock
model.
"""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch
from torch import nn

from .._core.files import check_format
from .._core.labels import check_labels
from .._core.trials import Trials
from ..preprocessing import Preprocessor
from .checks import unwrapped

_KEY = "braindecode_aug"
_VERSION = 1


def write_weights(module: nn.Module, signal: Preprocessor, file: Any, safetensors: bool) -> None:
    """Write a network's ``state_dict`` to a path or an open file, with the format of its trials."""
    state = module.state_dict()
    metadata = json.dumps({"format": _VERSION, **signal.to_plain()}, default=np.ndarray.tolist)
    if safetensors:
        from safetensors.torch import save

        content = save(state, {_KEY: metadata})
        with _opened(file, "wb") as stream:
            stream.write(content)
    else:
        state._metadata[_KEY] = {"signal": metadata}  # type: ignore[attr-defined]
        torch.save(state, file)


@contextmanager
def accepting_plain_names(net: Any) -> Iterator[None]:
    """Let a compiled network load weights under the names that it had before it was compiled."""

    def add_prefix(module: nn.Module, state: dict[str, Any], *_: Any) -> None:
        for name in [name for name in state if not name.startswith("_orig_mod.")]:
            state[f"_orig_mod.{name}"] = state.pop(name)

    module: Any = getattr(net, "module_", None)
    is_compiled = unwrapped(module) is not module
    with module.register_load_state_dict_pre_hook(add_prefix) if is_compiled else nullcontext():
        yield


def read_format(
    file: Any, safetensors: bool, options: dict[str, Any] | None
) -> Preprocessor | None:
    """Return the format that :func:`write_weights` stored in a file, or None."""
    with _opened(file, "rb") as stream:
        start = stream.tell()
        if safetensors:
            header = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))
            metadata = header.get("__metadata__", {}).get(_KEY)
        else:
            state = torch.load(stream, "cpu", **(options or {"weights_only": True}))
            metadata = getattr(state, "_metadata", {}).get(_KEY, {}).get("signal")
        stream.seek(start)
    if metadata is None:
        return None
    plain = json.loads(metadata)
    check_format(file, plain["format"], _VERSION)
    return Preprocessor.from_plain(plain)


def adopt_format(
    stored: Preprocessor | None, current: Preprocessor | None, classes: Any, whiten: bool
) -> Preprocessor | None:
    """Reconcile the format that came with weights with a classifier's `classes` and `whiten`."""
    given = None if classes is None else check_labels(classes, name="classes")
    if stored is None:
        if current is None and (given is None or (np.sort(given) != given).any()):
            warnings.warn(
                "These weights do not include their labels, so predictions follow `classes` as it is "
                "given, or else are 0, 1, …. Pass classes=[…] with the labels in the order of the "
                "outputs: sorted, if this package trained them.",
                stacklevel=3,
            )
        return None
    if stored.whitening is not None and not whiten:
        warnings.warn(
            "These weights were trained on whitened trials, so their whitening is applied "
            "although whiten is False.",
            stacklevel=3,
        )
    if stored.whitening is None and whiten:
        warnings.warn(
            "These weights were trained without whitening, but whiten is True: further training will "
            "use whitened trials, which do not match them. Set whiten=False to keep them usable.",
            stacklevel=3,
        )
    if given is None or len(given) != len(stored.classes) or set(given) == set(stored.classes):
        return stored
    return replace(stored, classes=given)  # The same outputs get new labels.


def format_for_further_training(
    loaded: Preprocessor, trials: Trials, given: Any, any_length: bool
) -> Preprocessor:
    """Keep the format that came with weights, as far as the new training trials agree with it."""
    classes = np.unique(check_labels(trials.labels if given is None else given, name="classes"))
    if set(classes.tolist()) <= set(loaded.classes.tolist()):
        classes = loaded.classes
    else:
        warnings.warn(
            f"The loaded weights were trained on the classes {loaded.classes.tolist()}. From now "
            f"on their outputs stand for {classes.tolist()}.",
            stacklevel=4,
        )
    try:
        loaded.find_channels(trials)
        loaded.check_timing(trials, any_length)
    except ValueError as error:
        warnings.warn(
            f"The loaded weights were trained on trials of another format, which is now replaced. {error}",
            stacklevel=4,
        )
        return Preprocessor.of(trials, classes)
    return replace(loaded, classes=classes)


def _opened(file: Any, mode: str) -> AbstractContextManager[IO[bytes]]:
    """Open a path. A file object is passed through, and is not closed afterwards."""
    return Path(file).open(mode) if isinstance(file, str | os.PathLike) else nullcontext(file)
