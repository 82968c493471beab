"""Plots of real beside augmented trials, in time and in frequency."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import spectrogram

from .._core.arguments import check_number
from .palette import BLUE, ORANGE, plain
from .style import NAMES, decibels, panels, read_pair


def plot_waveforms(
    real: Any,
    augmented: Any,
    *,
    trial: int | None = None,
    channels: Sequence[str] | None = None,
    info: mne.Info | None = None,
    sfreq: float | None = None,
    axes: Any = None,
) -> Figure:
    """Overlay a real trial and the augmented trial of the same row.

    Parameters
    ----------
    real : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
        Real trials, in volts or microvolts.
    augmented : array-like | mne.Epochs, shape (n_augmented, n_channels, n_times)
        Transformed or generated trials.
    trial : int | None
        The row. None takes the first that differs.
    channels : list of str | None
        None takes C3, Cz and C4 or three others, and the channel that changed most.
    info : mne.Info | None
        Names, rate and positions of the channels, if `real` is an array.
    sfreq : float | None
        Sampling rate in Hz, for an array without `info`.
    axes : list of matplotlib.axes.Axes | None
        Where to draw: one for each of `channels`. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    real, augmented = read_pair(real, augmented, info, sfreq)
    n_rows = min(len(real.X), len(augmented.X))
    change = np.abs(real.X[:n_rows] - augmented.X[:n_rows]).mean(axis=2)
    if trial is None:
        trial = int((change.max(axis=1) > 1e-3 * real.X.std()).argmax())
    check_number("trial", trial, 0, n_rows - 1, whole=True)
    picks = real.pick(channels)
    if channels is None:
        picks = list(dict.fromkeys([*picks, int(change[trial].argmax())]))
    figure, grid = panels(axes, (9, 5), len(picks), 1, sharex=True, sharey=True)
    for panel, channel in zip(grid, picks, strict=True):
        panel.plot(real.times, real.X[trial, channel], color=BLUE, lw=1.4, label=NAMES[0])
        panel.plot(real.times, augmented.X[trial, channel], color=ORANGE, lw=0.7, label=NAMES[1])
        panel.set_ylabel(f"{plain(real.ch_names[channel])} (µV)")
    grid[0].set_title(f"Trial {trial}", loc="left")
    grid[0].legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)
    grid[-1].set(xlabel="Time (s)", xlim=real.times[[0, -1]])
    return figure


def plot_spectra(
    real: Any,
    augmented: Any,
    *,
    channels: Sequence[str] | None = None,
    fmax: float = 45.0,
    info: mne.Info | None = None,
    sfreq: float | None = None,
    axes: Any = None,
) -> Figure:
    """Plot mean power spectra, with the middle half of the trials shaded.

    Parameters
    ----------
    real, augmented, info, sfreq
        As for :func:`plot_waveforms`.
    channels : list of str | None
        None takes C3, Cz and C4, or three others.
    fmax : float
        Highest frequency shown, in Hz.
    axes : list of matplotlib.axes.Axes | None
        Where to draw: one for each of `channels`. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pair = read_pair(real, augmented, info, sfreq)
    picks = pair[0].pick(channels)
    figure, grid = panels(axes, (10, 3.5), 1, len(picks), sharex=True, sharey=True)
    for signals, name, colour, dashes in zip(pair, NAMES, (BLUE, ORANGE), ("-", "--"), strict=True):
        power, freqs = signals.spectra(fmax)
        for panel, channel in zip(grid, picks, strict=True):
            mean = decibels(power[:, channel].mean(axis=0))
            low, high = decibels(np.quantile(power[:, channel], [0.25, 0.75], axis=0))
            panel.plot(freqs, mean, dashes, color=colour, label=name)
            panel.fill_between(freqs, low, high, color=colour, alpha=0.15, linewidth=0)
            panel.set(title=plain(signals.ch_names[channel]), xlabel="Frequency (Hz)")
    bottom, top = grid[0].get_ylim()
    grid[0].set(ylabel="Power (dB re 1 µV²/Hz)", ylim=(max(bottom, top - 60), top))
    grid[-1].legend(frameon=False)
    return figure


def plot_spectrograms(
    real: Any,
    augmented: Any,
    *,
    fmax: float = 45.0,
    info: mne.Info | None = None,
    sfreq: float | None = None,
    axes: Any = None,
) -> Figure:
    """Plot power over time and frequency, averaged over trials and channels, on one scale.

    Parameters
    ----------
    real, augmented, info, sfreq
        As for :func:`plot_waveforms`.
    fmax : float
        Highest frequency shown, in Hz.
    axes : list of matplotlib.axes.Axes | None
        Where to draw: two. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    real, augmented = read_pair(real, augmented, info, sfreq)
    length = max(2, min(real.X.shape[2] // 2, round(real.sfreq / 2)))
    segments = {"nperseg": length, "noverlap": length * 7 // 8, "nfft": 2 * length}
    maps = []
    for signals in (real, augmented):
        total = 0.0
        for trial in signals.X:
            freqs, times, power = spectrogram(trial, real.sfreq, "hann", **segments)
            total = total + power.mean(axis=0)[freqs <= fmax]
        maps.append(decibels(np.asarray(total) / len(signals.X)))
    limits = {"vmin": max(np.min(maps), np.max(maps) - 30), "vmax": np.max(maps)}
    figure, grid = panels(axes, (9, 3.5), 1, 2, sharex=True, sharey=True)
    for panel, values, name in zip(grid, maps, NAMES, strict=True):
        mesh = panel.pcolormesh(real.tmin + times, freqs[freqs <= fmax], values, **limits)
        panel.set(title=name, xlabel="Time (s)")
    grid[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, ax=grid, label="Power (dB re 1 µV²/Hz)")
    return figure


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
    size = (1 + 4.5 * len(classes), 1 + 1.6 * len(picks))
    figure, grid = panels(axes, size, len(picks), len(classes), sharex=True, sharey=True)
    grid = grid.reshape(len(picks), -1)
    for column, label in zip(grid.T, classes, strict=True):
        own, made = first.X[first.y == label], second.X[labels == label]
        means, margins = own.mean(axis=0), 2 * own.std(axis=0) / np.sqrt(len(own))
        lows, highs, made_means = means - margins, means + margins, made.mean(axis=0)
        for panel, i in zip(column, picks, strict=True):
            panel.plot(first.times, means[i], color=BLUE, linewidth=1.2, label=NAMES[0])
            panel.plot(first.times, made_means[i], color=ORANGE, linewidth=0.8, label=NAMES[1])
            panel.fill_between(first.times, lows[i], highs[i], color=BLUE, alpha=0.15, linewidth=0)
        column[0].set_title(f"{plain(label)}: {len(own)} real, {len(made)} augmented", loc="left")
        column[-1].set(xlabel="Time (s)", xlim=first.times[[0, -1]])
    for panel, channel in zip(grid[:, 0], picks, strict=True):
        panel.set_ylabel(f"{plain(first.ch_names[channel])} (µV)")
    grid[0, -1].legend(loc="upper right", ncols=2, frameon=False)
    return figure
