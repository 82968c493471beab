"""Show which trials are suspect."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .._core.arguments import check_number
from ..dominance.scores import check_scores
from .palette import BLUE, GREY, ORANGE, plain
from .style import new_figure, read_signals


def plot_dominance(
    X: Any,
    y: Any,
    scores: Any,
    *,
    n_shown: int = 3,
    info: mne.Info | None = None,
    sfreq: float | None = None,
) -> Figure:
    """Plot the scores of each class, and the lowest trials beside typical ones.

    Parameters
    ----------
    X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
        The trials, in volts or microvolts.
    y : array-like, shape (n_trials,) | None
        The labels. None takes the event names of Epochs.
    scores : array-like, shape (n_trials,)
        From :func:`~braindecode_aug.dominance_scores`.
    n_shown : int
        Number of low trials to draw. Each stands beside a trial of its class near the median.
    info : mne.Info | None
        Names and rate of the channels, for an array.
    sfreq : float | None
        Sampling rate in Hz, for an array without `info`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    signals = read_signals(X, y, info, sfreq)
    if signals.y is None:
        raise ValueError("y is required: give one label for each trial.")
    check_number("n_shown", n_shown, 1, len(signals.X), whole=True)
    labels, values = signals.y, check_scores(scores, len(signals.X))
    lowest = np.argsort(values, kind="stable")[:n_shown]
    typical: list[int] = []
    for i, row in enumerate(lowest):
        same_class = np.flatnonzero(labels == labels[row])
        ranked = same_class[np.argsort(values[same_class])]
        typical.append(ranked[(len(ranked) // 2 + i) % len(ranked)])

    figure = new_figure(12, max(4.0, 1.9 * n_shown))
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 2.6)).flat
    axes = left.subplots()
    classes, position = np.unique(labels, return_inverse=True)
    x = position + np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
    axes.scatter(x, values, s=12, color=GREY, alpha=0.5, linewidths=0)
    axes.scatter(x[lowest], values[lowest], color=ORANGE, marker="v", label="lowest")
    axes.scatter(x[typical], values[typical], color=BLUE, label="typical")
    axes.set_xticks(range(len(classes)), [plain(label) for label in classes])
    axes.set(xlabel="Class", ylabel="Score (low is suspect)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    channels = signals.pick(None)
    gap = 1.5 * np.abs(signals.X[[*lowest, *typical]][:, channels]).max() or 1.0
    offsets = -gap * np.arange(len(channels))
    grid = right.subplots(n_shown, 2, sharex=True, sharey=True, squeeze=False)
    kinds = (("Low", lowest.tolist(), ORANGE), ("Typical", typical, BLUE))
    for column, (kind, rows, colour) in zip(grid.T, kinds, strict=True):
        for axes, row in zip(column, rows, strict=True):
            axes.plot(signals.times, signals.X[row, channels].T + offsets, color=colour, lw=0.6)
            axes.set_yticks(offsets, [plain(signals.ch_names[i]) for i in channels])
            title = f"{kind}: trial {row}, {plain(labels[row])}, score {values[row]:.3g}"
            axes.set_title(title, fontsize=10)
        column[-1].set_xlabel("Time (s)")
    right.supylabel(f"Channel ({gap:.3g} µV apart)", fontsize=10)
    return figure
