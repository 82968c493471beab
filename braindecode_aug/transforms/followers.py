"""Catch a stock transform that stands after one of our mixers in braindecode's own loader."""

import inspect

from braindecode.augmentation import Compose, Mixup, Transform

_PASSES_THROUGH = ("torch.nn.modules.module", "braindecode.augmentation.base", "braindecode_aug.")


def check_followers(mixer: Transform) -> None:
    """Raise an error if a later transform would fail on mixed labels, or corrupt them.

    braindecode's ``Compose`` does not pass a transform the others, and its transforms fail before
    our code could explain why. So the list is looked up in the call stack.
    """
    current, frame = mixer, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PASSES_THROUGH):
        if frame.f_code is Compose.forward.__code__:
            compose = frame.f_locals["self"]
            for later in _after(current, list(compose.transforms)):
                _check(later, mixer)
            current = compose
        frame = frame.f_back


def _after(transform: Transform, transforms: list[Transform]) -> list[Transform]:
    places = [i for i, other in enumerate(transforms) if other is transform]
    return transforms[places[0] + 1 :] if places else []


def _check(later: Transform, mixer: Transform) -> None:
    if isinstance(later, Compose):
        for inner in later.transforms:
            _check(inner, mixer)
    elif getattr(type(later), "forward", None) is Transform.forward:
        name, first = type(later).__name__, type(mixer).__name__
        advice = f"Move {name} before {first}, or use braindecode_aug.TrialLoader."
        if isinstance(later, Mixup):
            advice = "Remove one of the two mixers."
        raise ValueError(f"{name} cannot take the mixed labels of {first}. {advice}")
