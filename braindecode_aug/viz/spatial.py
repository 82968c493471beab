"""Plots of spatial structure: covariances, scalp maps and microstates."""

import math
import warnings
from itertools import cycle
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure, FigureBase
from sklearn.manifold import TSNE
from threadpoolctl import threadpool_limits

from .._core.arguments import Seed, check_seed
from .._core.units import microvolt_factor
from ..generative.gmm import GMMAugmentation
from ..spatial.covariance import covariances, tangent_vectors
from .palette import BLUE, PALETTE, plain
from .style import (
    NAMES,
    NO_POSITIONS,
    Pair,
    decibels,
    draw_map,
    new_figure,
    panels,
    read_pair,
    read_signals,
)

_BANDS = {"Delta": (1, 4), "Theta": (4, 8), "Alpha": (8, 13), "Beta": (13, 30)}
_MAX_POINTS = 500  # of each set, in t-SNE


def plot_covariances(
    real: Any,
    augmented: Any,
    *,
    info: mne.Info | None = None,
    sfreq: float | None = None,
    axes: Any = None,
) -> Figure:
    """Plot the mean covariance between channels as heat maps on one scale.

    Parameters
    ----------
    real, augmented, info, sfreq
        As for :func:`plot_waveforms`.
    axes : list of matplotlib.axes.Axes | None
        Where to draw: two. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pair = read_pair(real, augmented, info, sfreq or 1.0)
    means = [covariances(signals.X, 0).mean(axis=0) for signals in pair]
    limit, names = np.abs(means).max(), pair[0].ch_names
    ticks = range(0, len(names), math.ceil(len(names) / 22))
    shown = [plain(names[i]) for i in ticks]
    figure, grid = panels(axes, (10, 5), 1, 2, sharey=True)
    for panel, mean, name in zip(grid, means, NAMES, strict=True):
        image = panel.imshow(mean, "RdBu_r", vmin=-limit, vmax=limit)
        panel.set_xticks(ticks, shown, rotation=90, fontsize=8)
        panel.set_yticks(ticks, shown, fontsize=8)
        panel.set_title(name)
    figure.colorbar(image, ax=grid, label="Covariance (µV²)", shrink=0.8)
    return figure


def plot_topomaps(
    real: Any, augmented: Any, *, info: mne.Info | None = None, sfreq: float | None = None
) -> Figure:
    """Map delta, theta, alpha and beta power over the scalp, with one scale for each band.

    Positions come from the trials' montage, or else from their 10-05 names. Without either, the
    figure and a warning say so.

    Parameters
    ----------
    real, augmented, info, sfreq
        As for :func:`plot_waveforms`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure = new_figure(10, 5.5)
    draw_topomaps(figure, read_pair(real, augmented, info, sfreq))
    return figure


def plot_tsne(
    real: Any,
    augmented: Any,
    y_real: Any = None,
    y_augmented: Any = None,
    *,
    random_state: Seed = 0,
    axes: Any = None,
) -> Figure:
    """Embed real and augmented trials together by t-SNE of their covariances.

    Parameters
    ----------
    real, augmented
        As for :func:`plot_waveforms`. At most 500 of each are drawn.
    y_real : array-like, shape (n_trials,) | None
        Labels, shown as colours. None takes the event names of Epochs.
    y_augmented : array-like, shape (n_augmented,) | None
        The same for the augmented trials.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the embedding.
    axes : matplotlib.axes.Axes | None
        Where to draw. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pair = read_pair(real, augmented, None, 1.0, (y_real, y_augmented))
    seed, matrices, labels = check_seed(random_state), [], []
    for signals in pair:
        rows = np.random.default_rng(seed).permutation(len(signals.X))[:_MAX_POINTS]
        matrices.append(covariances(signals.X[rows]))
        labels.append(np.full(len(rows), "") if signals.y is None else signals.y[rows].astype(str))
    figure, (panel,) = panels(axes, (7.5, 5), 1, 1)
    features = tangent_vectors(np.concatenate(matrices))
    perplexity = min(30.0, max(1.0, (len(features) - 1) / 3))
    tsne = TSNE(perplexity=perplexity, init="random", random_state=seed)
    with threadpool_limits(1):  # On so few points, threads only wait for one another.
        points = np.split(tsne.fit_transform(features), [len(labels[0])])
    for label, colour in zip(np.unique(np.concatenate(labels)), cycle(PALETTE)):
        circles = {"facecolors": "none", "edgecolors": colour, "s": 36}
        crosses = {"marker": "x", "color": colour, "s": 14}
        for y, xy, name, style in zip(labels, points, NAMES, (circles, crosses), strict=True):
            if (y == label).any():
                panel.scatter(*xy[y == label].T, label=f"{name} {plain(label)}", lw=0.9, **style)
    panel.set(xlabel="t-SNE 1 (no unit)", ylabel="t-SNE 2 (no unit)", xticks=[], yticks=[])
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return figure


def draw_topomaps(figure: FigureBase, pair: Pair) -> None:
    """Draw into part of a figure what `plot_topomaps` shows."""
    if (layout := pair[0].layout()) is None:
        warnings.warn(NO_POSITIONS, stacklevel=3)
        figure.text(0.5, 0.5, NO_POSITIONS, ha="center", va="center", wrap=True)
        return
    (real, freqs), (augmented, _) = (signals.spectra(30) for signals in pair)
    inside = {name: (freqs >= low) & (freqs < high) for name, (low, high) in _BANDS.items()}
    bands = [name for name in _BANDS if inside[name].any()]
    grid = figure.subplots(2, len(bands), squeeze=False)
    for column, band in zip(grid.T, bands, strict=True):
        maps = [decibels(power[..., inside[band]].mean(axis=(0, 2))) for power in (real, augmented)]
        for axes, values in zip(column, maps, strict=True):
            image = draw_map(axes, values, layout, (np.min(maps), np.max(maps)), "viridis")
        column[0].set_title("{} {}–{} Hz".format(band, *_BANDS[band]))
        figure.colorbar(
            image, ax=column, location="bottom", label="dB re 1 µV²/Hz", shrink=0.8, aspect=12
        )
    for axes, name in zip(grid[:, 0], NAMES, strict=True):
        axes.set_ylabel(name)


def plot_microstates(gmm: GMMAugmentation, info: mne.Info | None = None) -> Figure:
    """Plot each class's microstate maps, with their duration, occurrence and coverage.

    Parameters
    ----------
    gmm : GMMAugmentation
        Fitted. Each class has its own mixture, so equal numbers do not mean like microstates.
    info : mne.Info | None
        Positions of the channels. None looks them up by the names seen at fit. Without
        positions the maps are left out, with a warning.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if info is None and gmm.maps_.size and gmm.ch_names_:
        info = mne.create_info(gmm.ch_names_, 1.0, "eeg")
    layout = read_signals(gmm.maps_.swapaxes(1, 2), info=info, sfreq=1.0).layout()
    if layout is None:
        warnings.warn(NO_POSITIONS, stacklevel=2)
    maps = gmm.maps_ * microvolt_factor(gmm.spread_)
    limit, numbers = np.abs(maps).max(), np.arange(1, gmm.n_components + 1)
    factor, duration, rate = (1e3, "ms", "per s") if gmm.sfreq_ else (1, "samples", "per sample")
    statistics = {
        f"Duration ({duration})": np.where(gmm.coverage_ > 0, gmm.duration_ * factor, np.nan),
        f"Occurrence ({rate})": gmm.occurrence_,
        "Coverage (%)": gmm.coverage_ * 100,
    }
    figure = new_figure(13, (2.6 if layout is None else 4.2) * len(maps))
    parts = figure.subfigures(len(maps), squeeze=False, hspace=0.05)[:, 0]
    for part, label, own_maps in zip(parts, gmm.classes_, maps, strict=True):
        part.suptitle(plain(label), fontweight="bold")
        if layout is not None:
            top, part = part.subfigures(2, height_ratios=(1, 1.4))
            heads = top.subplots(1, len(numbers))
            for axes, number, values in zip(heads, numbers, own_maps, strict=True):
                image = draw_map(axes, values, layout, (-limit, limit), "RdBu_r")
                axes.set_title(str(number))
            top.colorbar(image, ax=heads, label="µV", shrink=0.8, aspect=8, pad=0.01)
        for axes, (name, values) in zip(part.subplots(1, 3), statistics.items(), strict=True):
            columns = [column[~np.isnan(column)] for column in values[gmm.labels_ == label].T]
            axes.boxplot(columns, flierprops={"markersize": 2}, medianprops={"color": BLUE})
            axes.set(xlabel="Microstate", ylabel=name, ylim=(0, 1.05 * np.nanmax(values)))
    return figure
