"""Serialise the settings of classifiers, transforms and adapters.

Saved files contain no code. A setting that would need pickle is recorded as missing, and the user
passes it again when loading.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .plain import NotPlainError, flatten, rebuild


@dataclass(frozen=True)
class SettingsEncoder:
    """Converts settings to JSON and arrays, and back.

    `describe` maps an object to plain values or raises `NotPlainError`, and `make` undoes that.
    """

    describe: Callable[[Any], list[Any]]
    make: Callable[..., Any]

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
