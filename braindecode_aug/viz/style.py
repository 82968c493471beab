"""Figures, scalp maps and units that all plots share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from .._core.arguments import check_number
from .._core.channels import locate_channels, pick_channels
from .._core.electrodes import Electrodes, place
from .._core.trials import Trials, check_trials, match_channels
from .._core.units import amplitude, microvolt_factor
from .palette import GREY, plain

NO_POSITIONS = "Scalp maps are left out: the channels have no positions. Set a montage to see them."


class Drawable(Trials):
    """Trials in microvolts whose channels, sampling rate and start time are all known."""

    info: mne.Info
    ch_names: list[str]
    sfreq: float
    tmin: float

    @property
    def times(self) -> np.ndarray:
        return self.tmin + np.arange(self.X.shape[2]) / self.sfreq

    def pick(self, channels: Sequence[str] | None) -> list[int]:
        """Find channels by name. None gives C3, Cz and C4, or else three spread over the list."""
        if channels is not None:
            return pick_channels(channels, self.ch_names)
        central = list(locate_channels(("C3", "Cz", "C4"), self.ch_names).values())
        spread = np.linspace(0, len(self.ch_names) - 1, min(3, len(self.ch_names)))
        return central if len(central) >= 2 else spread.round().astype(int).tolist()

    def spectra(self, fmax: float) -> tuple[np.ndarray, np.ndarray]:
        """Return power in µV²/Hz, of shape (n_trials, n_channels, n_freqs), and the frequencies."""
        length = min(self.X.shape[2], round(self.sfreq))
        return mne.time_frequency.psd_array_welch(
            self.X, self.sfreq, 0.5, fmax, length, length // 2, window="hann", verbose="error"
        )

    def layout(self) -> mne.Info | None:
        """Return the channels with positions, their own or those of their names; else None."""
        positions = Electrodes.of(self.info).positions
        if len(positions) < 2 or np.isnan(positions).any():
            return None
        return place(mne.create_info(self.ch_names, self.sfreq, "eeg"), positions)


def read_signals(
    X: Any, y: Any = None, info: mne.Info | None = None, sfreq: float | None = None
) -> Drawable:
    """Validate trials, and find their rate, channel names and unit."""
    trials = check_trials(X, y)
    info, n_channels = trials.info or info, trials.X.shape[1]
    if info is None:
        if sfreq is None:
            raise ValueError(
                "An array needs sfreq or info, to label the axes. Only Epochs include them."
            )
        check_number("sfreq", sfreq, 1)
        info = mne.create_info([f"ch {i}" for i in range(n_channels)], sfreq, "eeg")
    if info["nchan"] != n_channels:
        raise ValueError(f"info has {info['nchan']} channels, but the trials have {n_channels}.")
    factor = microvolt_factor(amplitude(trials.X))
    return Drawable(trials.X * factor, trials.y, info, tmin=getattr(X, "tmin", 0.0))


def new_figure(width: float, height: float) -> Figure:
    """Open a figure of that size in inches, which lays itself out."""
    return plt.figure(figsize=(width, height), layout="constrained")


def decibels(power: np.ndarray) -> np.ndarray:
    """Convert power, with a floor for flat channels."""
    return 10 * np.log10(np.maximum(power, 1e-10))


def draw_map(
    axes: Axes, values: np.ndarray, layout: mne.Info, limits: tuple[float, float], colours: str
) -> Any:
    """Draw one value a channel on a head, and return what a colour bar needs."""
    if layout["nchan"] > 8:
        options = {"vlim": limits, "cmap": colours, "contours": 0, "show": False}
        return mne.viz.plot_topomap(values, layout, axes=axes, **options)[0]
    # A few electrodes say nothing of the scalp between them, so each is drawn as a dot.
    mne.viz.plot_sensors(layout, axes=axes, show=False, pointsize=0, verbose="error")
    positions = np.asarray(axes.collections[0].get_offsets())
    for name, xy in zip(map(plain, layout["ch_names"]), positions, strict=True):
        axes.annotate(name, xy, (0, -16), textcoords="offset points", ha="center", fontsize=7)
    axes.set_axis_on()
    axes.set(xticks=[], yticks=[], frame_on=False)
    x, y = positions.T
    return axes.scatter(x, y, 170, values, cmap=colours, norm=Normalize(*limits), edgecolors=GREY)


def panels(
    axes: Any, size: tuple[float, float], n_rows: int, n_columns: int, **options: Any
) -> tuple[Figure, Any]:
    """Return the figure to draw in, and an array of its axes, of shape (n_rows * n_columns,).

    `axes` is the user's axes, a subfigure to fill with a grid, or None for a new figure of `size`
    inches. `options` apply to a new grid.
    """
    if axes is None or isinstance(axes, SubFigure):
        parent = new_figure(*size) if axes is None else axes
        axes = parent.subplots(n_rows, n_columns, squeeze=False, **options)
    grid = np.ravel(axes)
    if not len(grid) or not all(isinstance(panel, Axes) for panel in grid):
        raise TypeError(f"axes must be matplotlib Axes or a list of them, got {axes!r}.")
    if len(grid) != n_rows * n_columns:
        raise ValueError(f"This plot needs {n_rows * n_columns} axes, got {len(grid)}.")
    return grid[0].figure.figure, grid  # The figure of a subfigure is the whole figure.


Pair = tuple[Drawable, Drawable]
NAMES = ("Real", "Augmented")


def read_pair(
    real: Any,
    augmented: Any,
    info: mne.Info | None,
    sfreq: float | None,
    labels: tuple[Any, Any] = (None, None),
) -> Pair:
    """Give both sets the unit, channel order and names of the real one.

    A pair that has been read already, as by `plot_augmentation`, is returned unchanged.
    """
    if isinstance(real, Drawable):
        return real, augmented
    first = read_signals(real, labels[0], info, sfreq)
    second = read_signals(augmented, labels[1], first.info)
    X = match_channels(second, len(first.ch_names), first.ch_names, "augmented")
    if (second.X.shape[2], second.sfreq) != (first.X.shape[2], first.sfreq):
        raise ValueError(
            f"augmented has {second.X.shape[2]} samples per trial at {second.sfreq:g} Hz, but real "
            f"has {first.X.shape[2]} at {first.sfreq:g} Hz."
        )
    return first, replace(first, X=X, y=second.y)
