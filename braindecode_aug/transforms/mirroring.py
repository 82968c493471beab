"""Determine whether mirroring is valid for a set of classes, and how it changes labels."""

from typing import Any

import numpy as np

from .._core.electrodes import Electrodes
from .._core.names import mirror_image
from .reflection import label_swaps, mirror_order

# The cosine similarity above which one class's pattern counts as another's mirror image.
_MIN_SIMILARITY = 0.5


def find_label_pairs(
    aligned: np.ndarray, y: np.ndarray, classes: np.ndarray, electrodes: Electrodes
) -> list[list[int]] | None:
    """Return the pairs of class indices that mirroring swaps; None if a class has no mirror image.

    `aligned` has shape (n_trials, n_channels, n_times), and `y` holds indices in `classes`.
    Labels that name a side are paired by name. Others, such as the integers that MOABB passes,
    are paired by each class's spatial pattern of log power.
    """
    try:
        order = mirror_order(electrodes)
    except ValueError:
        return None
    power = np.log(aligned.var(axis=2) + 1e-12)
    patterns = np.array([power[y == code].mean(axis=0) for code in range(len(classes))])
    return label_pairs_from_powers(patterns, classes, order)


def label_pairs_from_powers(
    log_powers: np.ndarray, classes: np.ndarray, order: np.ndarray
) -> list[list[int]] | None:
    """Pair classes as :func:`find_label_pairs` does, from their mean log power in whitened channels.

    `log_powers` has shape (n_classes, n_channels), and `order` holds each channel's mirror image.
    """
    if _have_sides(classes):
        return named_label_pairs(classes)
    patterns = log_powers - log_powers.mean(axis=0)
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-12
    similarity = patterns[:, order] @ patterns.T
    images = similarity.argmax(axis=1)
    are_mutual = (images[images] == np.arange(len(images))).all()
    if similarity.max(axis=1).min() < _MIN_SIMILARITY or not are_mutual:
        return None
    return [[a, b] for a, b in enumerate(images.tolist()) if a < b]


def named_label_pairs(classes: np.ndarray, label_pairs: Any = None) -> list[list[int]] | None:
    """Return the pairs of class indices that are swapped, by `label_pairs` or else by their names."""
    if label_pairs is not None:
        swaps = label_swaps(label_pairs, classes)
    elif not _have_sides(classes) or None in map(mirror_image, classes.tolist()):
        return None
    else:
        try:
            swaps = label_swaps(None, classes)
        except ValueError:
            return None
    return [[a, b] for a, b in swaps.items() if a < b]


def class_images(pairs: list[list[int]], n_classes: int) -> np.ndarray:
    """Return each class's mirror image, which is itself unless it is in a pair."""
    images = np.arange(n_classes)
    for a, b in pairs:
        images[[a, b]] = b, a
    return images


def _have_sides(classes: np.ndarray) -> bool:
    return any(mirror_image(label) not in (None, label) for label in classes.tolist())
