"""Each class's mean waveform, real beside generated."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .palette import BLUE, ORANGE, plain
from .style import NAMES, figure_for, panels, read_pair


def plot_class_means(
    real: Any,
    augmented: Any,
    y_real: Any = None,
    y_augmented: Any = None,
    *,
    channels: Sequence[str] | None = None,
    info: mne.Info | None = None,
    sfreq: float | None = None,
    axes: Any = None,
) -> Figure:
    """Plot each class's mean waveform, real beside generated, as Fig. 5 of the CS-GAN paper does.

    A mean keeps only what is locked to the cue, and of the rest a ripple that shrinks with the
    number of trials. The band is two standard errors around the real mean; for a fair look, give
    as many generated trials as real ones.

    Parameters
    ----------
    real, augmented : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
        The two sets, in volts or microvolts.
    y_real, y_augmented : array-like, shape (n_trials,) | None
        Their labels. None takes those of Epochs; for `augmented`, else those of `real`.
    channels : list of str | None
        The channels to show. None gives C3, Cz and C4, or else three spread over the list.
    info : mne.Info | None
        The channel names and the rate of an array.
    sfreq : float | None
        The rate in Hz of an array without `info`.
    axes : array of matplotlib.axes.Axes, shape (n_channels, n_classes) | None
        Where to draw. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    first, second = read_pair(real, augmented, info, sfreq, (y_real, y_augmented))
    labels = first.y if second.y is None and len(second.X) == len(first.X) else second.y
    if first.y is None or labels is None:
        raise ValueError("plot_class_means needs labels: pass y_real and y_augmented.")
    classes, picks = np.unique(first.y), first.pick(channels)
    if lacking := [label for label in classes.tolist() if label not in labels.tolist()]:
        raise ValueError(f"augmented has no trial of the class {lacking[0]!r}.")
    figure = figure_for(axes, 1 + 4.5 * len(classes), 1 + 1.6 * len(picks))
    grid = panels(figure, axes, len(picks), len(classes), sharex=True, sharey=True).reshape(
        len(picks), -1
    )
    for column, label in zip(grid.T, classes, strict=True):
        own, made = first.X[first.y == label], second.X[labels == label]
        for panel, channel in zip(column, picks, strict=True):
            mean, error = (
                own[:, channel].mean(axis=0),
                own[:, channel].std(axis=0) / np.sqrt(len(own)),
            )
            panel.plot(first.times, mean, color=BLUE, linewidth=1.2, label=NAMES[0])
            panel.plot(
                first.times,
                made[:, channel].mean(axis=0),
                color=ORANGE,
                linewidth=0.8,
                label=NAMES[1],
            )
            panel.fill_between(
                first.times, mean - 2 * error, mean + 2 * error, color=BLUE, alpha=0.15, linewidth=0
            )
        column[0].set_title(f"{plain(label)}: {len(own)} real, {len(made)} made", loc="left")
        column[-1].set(xlabel="Time (s)", xlim=first.times[[0, -1]])
    for panel, channel in zip(grid[:, 0], picks, strict=True):
        panel.set_ylabel(f"{plain(first.ch_names[channel])} (µV)")
    grid[0, -1].legend(loc="upper right", ncols=2, frameon=False)
    return figure
