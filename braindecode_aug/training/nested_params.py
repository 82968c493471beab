"""Expose the settings of an estimator's transforms, callbacks and split to scikit-learn.

MOABB keys its stored scores on these, and most such objects show no setting in their `repr`.
"""

from collections import Counter
from typing import Any

from skorch.callbacks import Callback
from skorch.dataset import ValidSplit

from .._core.arguments import match_name
from ..transforms.chain import as_chain, settings_of, with_settings


def nested_params(transforms: Any) -> dict[str, Any]:
    """List every setting as ``transforms__<position>__<setting>``."""
    try:
        chain = as_chain(transforms)
    except (TypeError, ValueError):  # As scikit-learn requires, only fit refuses a bad setting.
        return {}
    return {
        f"transforms__{position}__{name}": value
        for position, transform in enumerate(chain)
        for name, value in settings_of(transform).items()
    }


def callback_params(callbacks: Any) -> dict[str, Any]:
    """List the settings of callbacks by skorch's names, which skorch does only once it is initialised."""
    items = callbacks if isinstance(callbacks, list | tuple) else ()
    named = [cb if isinstance(cb, list | tuple) else (type(cb).__name__, cb) for cb in items]
    counts, seen, params = Counter(name for name, _ in named), Counter[str](), dict[str, Any]()
    for name, callback in named:
        seen[name] += 1
        unique = f"{name}_{seen[name]}" if counts[name] > 1 else name
        if isinstance(callback, Callback):
            params |= {f"callbacks__{unique}__{k}": v for k, v in callback.get_params().items()}
    return params


def split_params(train_split: Any) -> dict[str, Any]:
    """List the settings of skorch's ``ValidSplit`` as ``train_split__<setting>``."""
    settings = vars(train_split) if isinstance(train_split, ValidSplit) else {}
    return {f"train_split__{name}": value for name, value in settings.items()}


def pop_split(train_split: Any, params: dict[str, Any]) -> ValidSplit:
    """Take ``train_split__…`` out of `params`, and return a split with those settings."""
    known = split_params(train_split)
    for key in [key for key in params if key.startswith("train_split__")]:
        known[match_name("setting", key, known)] = params.pop(key)
    return ValidSplit(**{key.removeprefix("train_split__"): value for key, value in known.items()})


def pop_transforms(transforms: Any, params: dict[str, Any]) -> Any:
    """Take ``transforms`` and ``transforms__…`` out of `params`, and return the updated transforms.

    A transform is addressed by its position or its class name, or not at all where only one
    has the setting. A changed transform is a copy, in a new list.
    """
    nested = {key: params.pop(key) for key in list(params) if key.startswith("transforms__")}
    transforms = params.pop("transforms", transforms)
    chain = as_chain(transforms) if nested else transforms
    for key, value in nested.items():
        *address, setting = key.split("__")[1:]
        position = _find(chain, "__".join(address), setting)
        chain[position] = with_settings(chain[position], **{setting: value})
    return chain


def _find(chain: list[Any], address: str, setting: str) -> int:
    """Return the position of the transform that `address` names, or else of the one with `setting`."""
    if address:
        names = [str(i) for i in range(len(chain))] + [type(t).__name__.lower() for t in chain]
        name = match_name("transform", address, names)
        positions = [i % len(chain) for i, other in enumerate(names) if other == name]
    else:
        known = dict.fromkeys(name for transform in chain for name in settings_of(transform))
        name = match_name("setting of the transforms", setting, known)
        positions = [i for i, transform in enumerate(chain) if name in settings_of(transform)]
    if len(positions) > 1:
        raise ValueError(
            f"{name!r} matches several transforms. Give the position, as in "
            f"transforms__{positions[0]}__{setting}."
        )
    return positions[0]
