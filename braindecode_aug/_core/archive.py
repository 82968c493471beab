"""The file format of fitted objects: a NumPy archive with a JSON header, and no pickles."""

import io
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import torch

from .files import check_format

# The format in which each kind is written, which is also the newest that can be read.
_FORMATS = {"AugmentedEEGClassifier": 2, "SubjectAdapter": 3, "Decoder": 2}
_FORMAT_OF_TRANSFORMS = 3


class NotPlainError(TypeError):
    """A value that cannot be stored without pickle."""


def refuse_code(value: Any, *settings: Any) -> NoReturn:
    """Raise the error for a value that is neither plain data nor known code."""
    raise NotPlainError(f"{value!r} cannot be saved: a saved file holds no code.")


def flatten(
    value: Any, arrays: dict[str, np.ndarray], code: Callable[[Any], list[Any]] = refuse_code
) -> Any:
    """Describe `value` in JSON's types, adding the arrays and tensors in it to `arrays`.

    `code` maps any other value to a name and settings, or raises `NotPlainError`.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, torch.Tensor):
        kind = str(value.dtype).removeprefix("torch.")
        on_cpu = value.detach().cpu()
        wide = on_cpu.float() if on_cpu.dtype == torch.bfloat16 else on_cpu  # NumPy lacks it
        return {"tensor": [_keep(wide.numpy(), arrays), kind]}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return {"array": _keep(value, arrays)}
    if isinstance(value, list):
        return [flatten(item, arrays, code) for item in value]
    if isinstance(value, tuple):
        return {"tuple": flatten(list(value), arrays, code)}
    if isinstance(value, dict):
        return {"dict": flatten([list(pair) for pair in value.items()], arrays, code)}
    return {"code": flatten(code(value), arrays, code)}


def rebuild(
    description: Any, arrays: dict[str, np.ndarray], code: Callable[..., Any] | None = None
) -> Any:
    """Undo :func:`flatten`. `code` maps a name and settings back to a value."""
    match description:
        case {"tensor": [name, kind]}:
            tensor = torch.tensor(arrays[name])
            return tensor.bfloat16() if kind == "bfloat16" else tensor
        case {"array": name}:
            return arrays[name]
        case {"tuple": items}:
            return tuple(rebuild(items, arrays, code))
        case {"dict": pairs}:
            return dict(rebuild(pairs, arrays, code))
        case {"code": named} if code is not None:
            return code(*rebuild(named, arrays, code))
        case list():
            return [rebuild(item, arrays, code) for item in description]
    return description


def _keep(array: np.ndarray, arrays: dict[str, np.ndarray]) -> str:
    name = f"value.{len(arrays)}"
    arrays[name] = array
    return name


@dataclass(frozen=True)
class SettingsEncoder:
    """Converts settings to JSON and arrays, and back.

    `describe` maps an object to plain values or raises `NotPlainError`, and `make` undoes that.
    """

    describe: Callable[[Any], list[Any]] = refuse_code
    make: Callable[..., Any] = refuse_code

    def encode(self, settings: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        """Return the "settings" and the "missing" names of a header, and add to its `arrays`."""
        encoded, missing = {}, []
        for name, value in settings.items():
            before = set(arrays)
            try:
                encoded[name] = flatten(_as_list(value), arrays, self.describe)
            except NotPlainError:
                missing.append(name)
                for key in set(arrays) - before:
                    del arrays[key]
        return {"settings": encoded, "missing": missing}

    def decode(
        self, encoded: Mapping[str, Any], arrays: dict[str, np.ndarray], skip: Collection[str] = ()
    ) -> dict[str, Any]:
        """Rebuild the "settings" of a header, other than those to `skip`."""
        return {k: rebuild(v, arrays, self.make) for k, v in encoded.items() if k not in skip}


def require(needed: Collection[str], given: Collection[str], source: Any) -> None:
    """Raise an error unless the user has passed the settings that the file could not store."""
    for name in needed:
        if name not in given:
            raise ValueError(
                f"{source} cannot hold your own {name}. Pass it: load(path, {name}=…)."
            )


def _as_list(value: Any) -> Any:
    """Read a range, a pandas index and the like, as `classes` may be, as a list."""
    if isinstance(value, range):
        return list(value)
    is_of_objects = getattr(getattr(value, "dtype", None), "kind", "") == "O"
    return value.tolist() if is_of_objects or hasattr(value, "to_numpy") else value


def pack(kind: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    """Serialise an object of class `kind`."""
    version = _FORMATS.get(kind, _FORMAT_OF_TRANSFORMS)
    text = json.dumps({"format": version, "kind": kind, **header}, default=_plain)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, header=np.array(text), **arrays)
    return buffer.getvalue()


def unpack(content: bytes, kind: str, source: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays, or say what is wrong with the file `source`."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        version, found = int(header["format"]), header.get("kind")
    # NumPy, zipfile and json each raise their own errors for a damaged file.
    except Exception as error:
        raise ValueError(
            f"{source} is truncated, damaged, or not a file that {kind}.save wrote."
        ) from error
    if found not in (kind, None):
        raise ValueError(f"{source} holds a {found}, not a {kind}. Use {found}.load.")
    check_format(source, version, _FORMATS.get(kind, _FORMAT_OF_TRANSFORMS))
    if found is None:
        raise ValueError(f"{source} is not a file that {kind}.save wrote.")
    return header, arrays


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else refuse_code(value)
