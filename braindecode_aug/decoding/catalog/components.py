"""Look up the things that a study names, and check their settings."""

import inspect
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import torch

from ..._core.arguments import match_name, spelling

_KEBAB = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


@dataclass(frozen=True)
class Component:
    """A model, a transform or a callback: its constructor and its settings."""

    name: str
    maker: Any  # a class, or from Python also a function or a ready object
    settings: dict[str, Any] = field(default_factory=dict)
    base: str = ""  # the name that a study's table has given these settings to, if any

    @property
    def resolved_settings(self) -> dict[str, Any]:
        """The settings that were given, and the defaults of all others."""
        defaults = defaults_of(self.maker).items()
        return {k: v for k, v in defaults if v is not inspect.Parameter.empty} | self.settings


class Catalog:
    """The available names of one kind: the package's, the user's and those that the study defines."""

    def __init__(
        self,
        kind: str,
        known: Mapping[str, Component],
        tables: Mapping[str, Mapping[str, Any]],
        supplied: Collection[str],
        extra: Mapping[str, Any],
    ) -> None:
        """Apply a study's tables. `supplied` settings come from the data; `extra` are ours."""
        self._kind, self._components = kind, dict(known)
        for written, table in tables.items():
            settings = {key: value for key, value in table.items() if spelling(key) != "use"}
            use = next((value for key, value in table.items() if key not in settings), None)
            base = known[match_name(kind, written if use is None else use, known)]
            allowed = {k: v for k, v in defaults_of(base.maker).items() if k not in supplied}
            checked = _check_settings(base.name, settings, {**allowed, **extra})
            name = base.name if use is None else written
            self._components[name] = Component(
                name, base.maker, {**base.settings, **checked}, base.name
            )

    def __getitem__(self, name: str) -> Component:
        return self._components[match_name(self._kind, name.strip(), self._components)]


def kebab(class_name: str) -> str:
    """Spell "GaussianNoise" as "gaussian-noise"."""
    return _KEBAB.sub("-", class_name).lower()


def defaults_of(maker: Any) -> dict[str, Any]:
    """Map each setting of a class, function or scikit-learn object to its default."""
    if not isinstance(maker, type) and hasattr(maker, "get_params"):
        return maker.get_params()
    if not isinstance(maker, type) and isinstance(maker, torch.nn.Module):
        return {}
    # braindecode's metaclass hides the constructor's signature from inspect.signature(maker).
    function = maker.__init__ if isinstance(maker, type) else maker  # type: ignore[misc]
    return {
        p.name: p.default
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


def _check_settings(
    name: str, settings: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    checked = {}
    for written, value in settings.items():
        key = match_name(f"setting of {name}", written, defaults)
        default = defaults[key]
        if isinstance(default, bool) and not isinstance(value, bool):
            raise ValueError(f"{key} of {name} must be true or false, got {value!r}.")
        if isinstance(default, Real) and not isinstance(value, Real):
            raise ValueError(f"{key} of {name} must be a number, got {value!r}.")
        if callable(default) and default is not inspect.Parameter.empty and not callable(value):
            raise ValueError(f"{key} of {name} is code, which a study file cannot give.")
        checked[key] = value
    return checked


def may_not_apply(component: Component) -> bool:
    """Return whether a model or a step says that some recordings cannot serve it."""
    return getattr(component.maker, "may_not_apply", False)
