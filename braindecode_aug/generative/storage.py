"""Save and load a fitted learning transform as a file of arrays, without code."""

from typing import Any

import numpy as np

from .._core.archive import NotPlainError, SettingsEncoder, flatten, pack, rebuild, require, unpack

# The fitted attributes of every learning transform. The key of a header field is the name of its
# attribute without the underscore.
_ARRAYS = {"classes": "classes_", "counts": "class_counts_", "centre": "centre_"}
_HEADER = ("spread", "ch_names", "sfreq", "tmin", "cue", "positions", "class_names", "subjects")
COMMON_ATTRIBUTES = {"trial_shape_", *_ARRAYS.values(), *(f"{key}_" for key in _HEADER)}


PLAIN_SETTINGS = SettingsEncoder()


def to_bytes(transform: Any, encoder: SettingsEncoder = PLAIN_SETTINGS) -> bytes:
    """Serialise a fitted transform. Settings that are code are recorded as missing."""
    name = type(transform).__name__
    arrays = {key: getattr(transform, attribute) for key, attribute in _ARRAYS.items()}
    settings = transform.get_params()
    settings |= {"random_state": transform.seed} if "random_state" in settings else {}
    encoded = encoder.encode(settings, arrays)
    try:
        state = flatten(transform.get_state(), arrays)
    except NotPlainError as error:
        raise NotPlainError(f"{error} Give {name} a get_state and a set_state.") from None
    header = {
        **encoded,
        "state": state,
        "shape": transform.trial_shape_,
        **{key: flatten(getattr(transform, f"{key}_"), arrays) for key in _HEADER},
        "draws": transform.rng.bit_generator.state,
    }
    return pack(name, header, arrays)


def from_bytes(
    cls: type, content: bytes, source: Any, encoder: SettingsEncoder, user_settings: dict[str, Any]
) -> Any:
    """Make a fitted transform of class `cls` from what :func:`to_bytes` wrote."""
    header, arrays = unpack(content, cls.__name__, source)
    require(header.get("missing", []), user_settings, source)
    settings = encoder.decode(header["settings"], arrays, skip=user_settings)
    transform = cls(**{**settings, **user_settings})
    _restore(transform, header, arrays)
    return transform


def restore(transform: Any, content: bytes) -> None:
    """Load the fitted state into an unfitted transform that has the same settings."""
    _restore(transform, *unpack(content, type(transform).__name__, "A stored transform"))


def _restore(transform: Any, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    for key, attribute in _ARRAYS.items():
        setattr(transform, attribute, arrays[key])
    for key in header.keys() & _HEADER:  # A field that an older file lacks keeps its default.
        setattr(transform, f"{key}_", rebuild(header[key], arrays))
    transform.trial_shape_ = tuple(header["shape"])
    transform.rng.bit_generator.state = header["draws"]
    # Format 1 has the state's arrays under their own names.
    transform.set_state(rebuild(header["state"], arrays) if header["format"] > 1 else arrays)
