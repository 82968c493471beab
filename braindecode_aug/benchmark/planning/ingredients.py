"""What goes into a fit's key, under names that tell a user what has changed."""

from collections.abc import Mapping
from typing import Any

from ...decoding.catalog.components import Component
from .identity import digest

_DIGEST_LENGTH = 32


def ingredients_of(role: str, component: Component) -> dict[str, Any]:
    """Describe a model or a step by its code and by all its settings, defaults included."""
    settings = component.resolved_settings
    described = {f"{name} of {role}": _brief(value) for name, value in settings.items()}
    return {f"the code of {role}": digest(component.maker), **described}


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Say how the ingredients of a stored fit differ from those of one that is wanted."""
    found = []
    for name in {**wanted, **stored}:
        before, now = stored.get(name), wanted.get(name)
        if before == now and type(before) is type(now):
            continue
        if before is None or now is None or _is_digest(before) or _is_digest(now):
            found.append(f"{name} changed")
        else:
            found.append(f"{name} was {before} and is {now}")
    return found


def _brief(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else digest(value)


def _is_digest(value: Any) -> bool:
    return isinstance(value, str) and len(value) == _DIGEST_LENGTH and value.isalnum()
