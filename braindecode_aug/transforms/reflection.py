"""Mirror the electrodes about the midline, and swap the left and right labels."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.arguments import Seed
from .._core.channels import channel_key
from .._core.electrodes import Electrodes
from .._core.names import mirror_image
from .base import BaseTransform
from .batch import Batch

# The 10-05 system: letters for the row, then a number that is odd on the left, even on the right.
_LATERAL = re.compile(r"((?:fp|[nafctpoim]){1,3})(\d{1,2})(h?)")


class ChannelReflection(BaseTransform):
    r"""Exchange left and right electrodes, and swap the left and right labels to match.

    Channels are paired by their 10-05 names in any letter case (C3 with C4, Fp1-F7 with Fp2-F8).
    One on the midline, or without its counterpart, stays where it is. Epochs whose names are of
    another system are mirrored by their positions.

    With :math:`m` the mirror image of a channel or of a class:

    .. math:: \tilde X_c = X_{m(c)}, \qquad \tilde y = m(y)

    Parameters
    ----------
    ch_names : list of str | None
        Name of each channel. None takes the names from the Epochs or braindecode dataset
        given to :class:`AugmentedEEGClassifier`.
    label_pairs : pair | list of pairs | None
        Labels that are swapped, such as ``(0, 1)``; ``[]`` if no class has a side. None pairs
        string labels that name their side, such as "left_hand" and "RH", and keeps "feet",
        "tongue" and "rest". Trials of any other class are not mirrored. Labels such as 0 or "T1"
        need this argument.
    probability : float
        Chance that a trial is mirrored.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    Examples
    --------
    >>> mirror = ChannelReflection(["C3", "Cz", "C4"], probability=1.0)
    >>> X, y = mirror(torch.tensor([[[1.0], [2.0], [3.0]]]), ["left_hand"])
    >>> X.flatten().tolist(), y.tolist()
    ([3.0, 2.0, 1.0], ['right_hand'])
    """

    def __init__(
        self,
        ch_names: Sequence[str] | None = None,
        label_pairs: Sequence[Any] | None = None,
        probability: float = 0.5,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, random_state)
        self.ch_names = ch_names
        self.label_pairs = label_pairs
        self._order = None if ch_names is None else mirror_order(_named(ch_names))
        self._swaps = None if label_pairs is None else _read_pairs(label_pairs)

    @property
    def uses_labels(self) -> bool:
        return self._swaps != {}

    def check_design(self, classes: np.ndarray, n_channels: int, n_times: int) -> None:
        label_swaps(self.label_pairs, classes)

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        X = batch.X.index_select(1, batch.send(self._channel_order(batch)))
        swaps, mirrored = label_swaps(self.label_pairs, batch.classes), batch.send(selected)
        for index in _of_unknown_side(batch.classes) if self._swaps is None else ():
            for y in (batch.y, batch.y_b):
                mirrored = mirrored if y is None else mirrored & (y != index)

        def swap(y: Tensor) -> Tensor:
            out = y
            for old, new in swaps.items():
                out = torch.where(mirrored & (y == old), new, out)
            return out

        y_b = None if batch.y_b is None else swap(batch.y_b)
        X = torch.where(mirrored[:, None, None], X, batch.X)
        return batch.replace(X=X, y=swap(batch.y), y_b=y_b)

    def labels_produced(self, labels: np.ndarray) -> np.ndarray:
        if self._swaps is None:
            known = labels.tolist()
            return np.array([*known, *(mirror_image(label, known) or label for label in known)])
        return np.array([*labels.tolist(), *(a for a in self._swaps if isinstance(a, str))])

    def _channel_order(self, batch: Batch) -> np.ndarray:
        order = self._order if batch.positions is None else None
        if order is not None and batch.ch_names is not None:
            expected = list(map(channel_key, self.ch_names or ()))
            given = list(map(channel_key, batch.ch_names))
            if given != expected and sorted(given) == sorted(expected):
                order = None  # The same channels come in another order.
        if order is None:
            if batch.ch_names is None:
                raise ValueError("ChannelReflection needs ch_names: these trials carry no names.")
            order = mirror_order(Electrodes.named(batch.ch_names, batch.positions))
        if len(order) != batch.X.shape[1]:
            raise ValueError(
                f"ch_names has {len(order)} names, but X has {batch.X.shape[1]} channels."
            )
        return order


def label_swaps(label_pairs: Any, classes: np.ndarray | None) -> dict[Any, Any]:
    """Map each value of a batch's `y` that has a side to the value of the other side."""
    if label_pairs is not None:
        swaps = _read_pairs(label_pairs)
    else:
        names = [] if classes is None else classes.tolist()
        swaps = {name: image for name in names if (image := mirror_image(name, names))}
        if not swaps and (len(names) != 1 or not isinstance(names[0], str)):
            are_strings = names and isinstance(names[0], str)
            what = f"of the labels {names}" if are_strings else "integer labels"
            raise ValueError(
                f"ChannelReflection cannot tell which {what} mean left and right. "
                "Pass label_pairs, such as label_pairs=(0, 1), or [] if no class has a side."
            )
    if classes is None:
        if any(isinstance(label, str) for label in swaps):
            raise ValueError(f"label_pairs is {label_pairs!r}, but y holds integers.")
        return swaps
    labels = classes.tolist()
    for label in swaps.values():
        if label not in labels:
            raise ValueError(
                f"ChannelReflection would produce the label {label!r}, which is not among "
                f"the classes {labels}. It needs both sides of each class in label_pairs."
            )
    return {labels.index(a): labels.index(b) for a, b in swaps.items() if a != b}


def _of_unknown_side(classes: np.ndarray | None) -> list[int]:
    """Return the indices of the classes whose names do not imply a mirror image, with a warning."""
    names = [] if classes is None else classes.tolist()
    if unknown := [name for name in names if mirror_image(name) is None]:
        warnings.warn(
            f"ChannelReflection does not know the side of {unknown}, and leaves those trials as they "
            "are. To mirror them too, name the labels to swap in label_pairs.",
            stacklevel=2,
        )
    return list(map(names.index, unknown))


def _read_pairs(label_pairs: Any) -> dict[Any, Any]:
    pairs = list(label_pairs.items()) if isinstance(label_pairs, dict) else label_pairs
    table = np.array(pairs, dtype=object)
    are_distinct_pairs = table.shape[-1:] == (2,) and len(set(table.flat)) == table.size
    if table.size and not are_distinct_pairs:
        raise ValueError(
            f"label_pairs must be pairs of distinct labels, such as (0, 1), got {label_pairs!r}."
        )
    return {a: b for pair in table.reshape(-1, 2) for a, b in (pair, pair[::-1])}


def _named(ch_names: Sequence[str]) -> Electrodes:
    if np.ndim(ch_names) != 1 or not all(isinstance(name, str) for name in ch_names):
        raise TypeError(f"ch_names must be a list of channel names, got {ch_names!r}.")
    return Electrodes.named(ch_names)


def mirror_order(electrodes: Electrodes) -> np.ndarray:
    """Return, for each channel, the index of its mirror image, or its own index if it has none."""
    ch_names, unchanged = list(electrodes.names), np.arange(len(electrodes.names))
    if electrodes.by_name:
        order = _order_by_name(ch_names)
    else:
        order = np.where((images := electrodes.mirror_images()) < 0, unchanged, images)
    if (order == unchanged).all():
        raise ValueError(
            f"ch_names has no left-right pair of 10-05 names, such as C3 and C4: {ch_names}."
        )
    return order


def symmetric_order(electrodes: Electrodes | None) -> np.ndarray | None:
    """Return each channel's mirror image; None unless all that lie off the midline have one."""
    if electrodes is None:
        return None
    try:
        order = mirror_order(electrodes)
    except ValueError:
        return None
    if not electrodes.by_name:
        return order if (electrodes.mirror_images() >= 0).all() else None
    unpaired = [name for i, name in enumerate(electrodes.names) if order[i] == i]
    return order if all(map(_lies_on_the_midline, unpaired)) else None


def _order_by_name(ch_names: list[str]) -> np.ndarray:
    keys = [channel_key(name) for name in ch_names]
    if len(set(keys)) < len(keys):
        raise ValueError(f"ch_names has a channel twice, so it cannot be mirrored: {ch_names}.")
    order = np.arange(len(keys))
    for i, key in enumerate(keys):
        electrode, *reference = key.split("-")
        # A derivation pairs with its mirror image, or else with the one that shares its reference.
        images = [list(map(_mirrored, [electrode, *reference])), [_mirrored(electrode), *reference]]
        order[i] = next((keys.index(name) for name in map("-".join, images) if name in keys), i)
    if (order[order] != np.arange(len(keys))).any():
        raise ValueError(f"The channels {ch_names} have no unambiguous mirror images.")
    return order


def _lies_on_the_midline(name: str) -> bool:
    """Return whether a channel is its own mirror image, apart from a reference at an ear."""
    electrode, *reference = channel_key(name).split("-")
    return electrode.endswith("z") and all(_mirrored(r) == r or r[0] in "am" for r in reference)


def _mirrored(electrode: str) -> str:
    if not (parts := _LATERAL.fullmatch(electrode)):
        return electrode
    number = int(parts[2])
    return f"{parts[1]}{number + 1 if number % 2 else number - 1}{parts[3]}"
