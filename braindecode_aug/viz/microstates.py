"""The microstates of a fitted Gaussian mixture."""

import warnings

import mne
import numpy as np
from matplotlib.figure import Figure

from .._core.units import microvolt_factor
from ..generative.gmm import GMMAugmentation
from .palette import BLUE, plain
from .style import NO_POSITIONS, draw_map, new_figure, read_signals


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
