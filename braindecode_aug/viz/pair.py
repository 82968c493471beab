"""Read real and augmented trials so that they can share axes."""

from dataclasses import replace
from typing import Any

import mne

from .._core.channels import channel_order
from .style import Drawable, read_signals

Pair = tuple[Drawable, Drawable]
NAMES = ("Real", "Augmented")


def read_pair(
    real: Any,
    augmented: Any,
    info: mne.Info | None,
    sfreq: float | None,
    labels: tuple[Any, Any] = (None, None),
) -> Pair:
    """Give both sets the unit, channel order and names of the real one."""
    first = read_signals(real, labels[0], info, sfreq)
    second = read_signals(augmented, labels[1], first.info)
    order = channel_order(
        len(second.ch_names), second.ch_names, len(first.ch_names), first.ch_names, "augmented"
    )
    if (second.X.shape[2], second.sfreq) != (first.X.shape[2], first.sfreq):
        raise ValueError(
            f"augmented has {second.X.shape[2]} samples a trial at {second.sfreq:g} Hz, but real "
            f"has {first.X.shape[2]} at {first.sfreq:g} Hz."
        )
    return first, replace(first, X=second.X if order is None else second.X[:, order], y=second.y)
