"""Describe a model or transform fully enough that a change to it never reuses a score."""

import hashlib
import inspect
from numbers import Real
from typing import Any

import joblib
import torch


def identify(maker: Any) -> Any:
    """Reduce a class, a function or an object to values that JSON can hold."""
    if maker is None or isinstance(maker, str | int | float):
        return maker
    if isinstance(maker, list | tuple):
        return [identify(item) for item in maker]
    if isinstance(maker, dict):
        return {str(key): identify(value) for key, value in maker.items()}
    if isinstance(maker, type) or inspect.isroutine(maker):
        return _identify_code(maker)
    if hasattr(maker, "get_params"):
        state = maker.get_params(deep=False)
    elif isinstance(maker, torch.nn.Module):
        weights = {key: value.cpu().numpy() for key, value in maker.state_dict().items()}
        own = {
            k: v
            for k, v in vars(maker).items()
            if k == "_probability" or (k[0] != "_" and k != "rng")
        }
        state = {**own, "layers": torch.nn.Module.__repr__(maker), "weights": weights}
    else:
        return joblib.hash(maker)
    return [identify(type(maker)), identify(state)]


def _identify_code(code: Any) -> str:
    """Name code, and fingerprint a user's own, which no version number covers."""
    name = f"{code.__module__}.{code.__qualname__}"
    if name.startswith(("braindecode.", "braindecode_aug.", "torch.", "sklearn.", "mne.")):
        return name
    # Compiled code, unlike source text, is also there for what was typed into a notebook.
    members = (
        [v for c in code.__mro__[:-1] for v in vars(c).values()]
        if isinstance(code, type)
        else [code]
    )
    parts = []
    for function in members:
        if inspect.isfunction(
            function := inspect.unwrap(function) if callable(function) else function
        ):
            if function.__module__.startswith(("torch.", "sklearn.", "braindecode")):
                continue
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            values = [
                v for v in (*cells, *(function.__defaults__ or ())) if isinstance(v, str | Real)
            ]
            parts.append((_compiled(function.__code__), values))
    return f"{name}:{hashlib.sha256(repr(parts).encode()).hexdigest()}"


def _compiled(code: Any) -> Any:
    if isinstance(code, frozenset):
        return sorted(map(repr, code))
    if not inspect.iscode(code):
        return code
    return code.co_code, code.co_names, [_compiled(constant) for constant in code.co_consts]
