"""Expose the settings of an estimator's transforms to scikit-learn, as ``transforms__…``."""

from typing import Any

from .._core.arguments import match_name
from ..transforms.chain import as_chain, settings_of, with_settings


def nested_params(transforms: Any) -> dict[str, Any]:
    """List every setting as ``transforms__<position>__<setting>``.

    MOABB keys its result cache on these, and braindecode's own transforms show none in `repr`.
    """
    return {
        f"transforms__{position}__{name}": value
        for position, transform in enumerate(as_chain(transforms))
        for name, value in settings_of(transform).items()
    }


def with_nested_params(transforms: Any, params: dict[str, Any]) -> list[Any]:
    """Return the transforms as a new list, with copies in place of those that `params` change.

    A transform is addressed by its position or its class name, or not at all where only one
    has the setting.
    """
    chain = as_chain(transforms)
    for key, value in params.items():
        *address, setting = key.split("__")[1:]
        position = _find(chain, "__".join(address), setting)
        chain[position] = with_settings(chain[position], **{setting: value})
    return chain


def _find(chain: list[Any], address: str, setting: str) -> int:
    if address:
        names = [str(i) for i in range(len(chain))] + [type(t).__name__.lower() for t in chain]
        name = match_name("transform", address, names)
        found = [i % len(chain) for i, other in enumerate(names) if other == name]
    else:
        known = dict.fromkeys(name for transform in chain for name in settings_of(transform))
        name = match_name("setting of the transforms", setting, known)
        found = [i for i, transform in enumerate(chain) if name in settings_of(transform)]
    if len(found) > 1:
        raise ValueError(
            f"{name!r} fits several transforms. Give the position, as in "
            f"transforms__{found[0]}__{setting}."
        )
    return found[0]
