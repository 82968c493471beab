"""Find out whether mirroring the head is sound for a set of classes, and how labels change."""

import numpy as np

from .reflection import label_swaps, mirror_order

_CLEAR = 0.5  # cosine above which one class's pattern counts as another's mirror image


def find_label_pairs(
    aligned: np.ndarray, y: np.ndarray, classes: np.ndarray, ch_names: list[str] | None
) -> list[list[int]] | None:
    """Return the class indices that trade places, or None if some class has no mirror image.

    Labels that say "left" and "right" are believed. Others, such as the integers that MOABB
    passes, are paired by the pattern of power over the channels that each class has.
    """
    try:
        order = mirror_order(ch_names or [])
    except ValueError:
        return None
    if any(side in str(label).casefold() for label in classes for side in ("left", "right")):
        try:
            swaps = label_swaps(None, classes)
        except ValueError:
            return None
    else:
        power = np.log(aligned.var(axis=2) + 1e-12)
        patterns = np.array([power[y == code].mean(axis=0) for code in range(len(classes))])
        patterns -= patterns.mean(axis=0)
        patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-12
        likeness = patterns[:, order] @ patterns.T
        images = likeness.argmax(axis=1)
        if likeness.max(axis=1).min() < _CLEAR or (images[images] != np.arange(len(classes))).any():
            return None
        swaps = dict(enumerate(images.tolist()))
    return [[a, b] for a, b in swaps.items() if a < b]
