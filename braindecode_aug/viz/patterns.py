"""Which channels, frequencies and times go with a decoder's output."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from .._core.confidence import log_of
from .._core.filtering import band_pass
from .palette import PALETTE, plain
from .style import NO_POSITIONS, decibels, draw_map, new_figure, read_signals

_BANDS = {"Mu, 8–13 Hz": (8.0, 13.0), "Beta, 13–30 Hz": (13.0, 30.0)}
_SMOOTHING = 0.5  # seconds


def plot_patterns(decoder: Any, epochs: Any, *, info: mne.Info | None = None) -> Figure:
    """Plot the activation patterns of a decoder: how band power varies with its output.

    A pattern is the covariance, over trials, of each channel's log power with the decoder's
    standardised output for a class. Unlike a filter's weights, it shows where the decoded source is
    measured [1]_. It needs no labels, and does not show that the decoder relies on a channel.

    Parameters
    ----------
    decoder : Decoder | sklearn estimator
        Any fitted classifier of trials that has ``predict_proba``.
    epochs : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
        Trials as the decoder takes them, preferably others than those of its fit.
    info : mne.Info | None
        The channels and the rate of an array.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each class, or one row for two classes: a scalp map of the mu and of the beta
        band, and the spectrum and the time course of the three channels with the strongest pattern.

    References
    ----------
    .. [1] S. Haufe, F. Meinecke, K. Görgen, S. Dähne, J.-D. Haynes, B. Blankertz and F. Bießmann, "On
           the interpretation of weight vectors of linear models in multivariate neuroimaging",
           NeuroImage 87, 2014. https://doi.org/10.1016/j.neuroimage.2013.10.067
    """
    trials = read_signals(epochs, None, info)
    logits = log_of(decoder.predict_proba(epochs))
    outputs = logits - logits.mean(axis=1, keepdims=True)
    if not outputs.std(axis=0).all():
        raise ValueError("A pattern needs several trials, for which the decoder's output differs.")
    outputs = (outputs - outputs.mean(axis=0)) / outputs.std(axis=0)
    classes = list(decoder.classes_)[: 1 if outputs.shape[1] == 2 else None]

    def pattern(power: np.ndarray) -> np.ndarray:
        return np.tensordot(outputs, decibels(power), (0, 0)) / len(outputs)

    band_powers = [band_pass(trials.X, band, trials.sfreq).var(axis=2) for band in _BANDS.values()]
    maps = [pattern(power) for power in band_powers]
    power, freqs = trials.spectra(min(45, trials.sfreq / 2))
    squares = band_pass(trials.X, (8, 30), trials.sfreq) ** 2
    courses = pattern(uniform_filter1d(squares, round(_SMOOTHING * trials.sfreq), axis=2))
    spectra, layout, limit = pattern(power), trials.layout(), float(np.abs(maps).max())

    figure = new_figure(12, 0.5 + 2.9 * len(classes))
    grid = figure.subplots(len(classes), 4, squeeze=False, width_ratios=(2, 2, 3, 3))
    for k, (*heads, by_frequency, by_time) in enumerate(grid):
        for axes, title, values in zip(heads, _BANDS, maps, strict=True):
            axes.set_title(f"{title}\nfor {plain(classes[k])}", fontsize=10)
            axes.set_visible(layout is not None)
            if layout is not None:
                image = draw_map(axes, values[k], layout, (-limit, limit), "RdBu_r")
        if layout is not None:
            figure.colorbar(image, ax=heads, shrink=0.7)
        strongest = np.argsort(-np.abs(maps)[:, k].max(axis=0))[:3]
        for colour, channel in zip(PALETTE, strongest, strict=False):
            name = plain(trials.ch_names[channel])
            by_frequency.plot(freqs, spectra[k, channel], color=colour, label=name)
            by_time.plot(trials.times, courses[k, channel], color=colour)
        by_frequency.set(xlabel="Frequency (Hz)", ylabel="dB per standard deviation\nof the output")
        by_time.set(xlabel="Time (s)", ylabel="The same, at 8–30 Hz")
        by_frequency.legend(frameon=False)
        for axes in (by_frequency, by_time):
            axes.axhline(0, color="black", linewidth=0.8)
    if layout is None:
        figure.supxlabel(NO_POSITIONS, fontsize=9)
    return figure
