"""Keep the labels, channels and unit in the files of skorch's ``save_params``.

They go where PyTorch and safetensors keep notes, so the weights still load into a stock model.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import torch
from torch import nn

from .signal import SignalFormat

_KEY = "braindecode_aug"
_VERSION = 1


def write_weights(module: nn.Module, signal: SignalFormat, file: Any, safetensors: bool) -> None:
    """Write a network's ``state_dict`` to a path or an open file, with the format of its trials."""
    state, note = module.state_dict(), json.dumps({"format": _VERSION, **signal.to_plain()})
    if safetensors:
        from safetensors.torch import save

        content = save(state, {_KEY: note})
        with _opened(file, "wb") as stream:
            stream.write(content)
    else:
        state._metadata[_KEY] = {"signal": note}  # type: ignore[attr-defined]
        torch.save(state, file)


def read_format(
    file: Any, safetensors: bool, options: dict[str, Any] | None
) -> SignalFormat | None:
    """Return the format that :func:`write_weights` noted in a file, if it did."""
    with _opened(file, "rb") as stream:
        start = stream.tell()
        if safetensors:
            header = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))
            note = header.get("__metadata__", {}).get(_KEY)
        else:
            state = torch.load(stream, "cpu", **(options or {"weights_only": True}))
            note = getattr(state, "_metadata", {}).get(_KEY, {}).get("signal")
        stream.seek(start)
    if note is None:
        return None
    if (plain := json.loads(note))["format"] > _VERSION:
        raise ValueError(f"{file} is from a later release. Upgrade braindecode-aug.")
    return SignalFormat.from_plain(plain)


@contextmanager
def _opened(file: Any, mode: str) -> Iterator[IO[bytes]]:
    if isinstance(file, str | os.PathLike):
        with Path(file).open(mode) as stream:
            yield stream
    else:
        yield file
