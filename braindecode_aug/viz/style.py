"""Colours, figures and units that all plots share."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from .._arguments import check_number
from .._validation import amplitude, check_trials

# From Okabe and Ito's palette, which readers with any common colour blindness tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


@dataclass(frozen=True)
class Signals:
    """Trials ready to draw."""

    X: np.ndarray  # in microvolts
    y: np.ndarray | None
    info: mne.Info
    tmin: float

    @property
    def sfreq(self) -> float:
        return self.info["sfreq"]

    @property
    def ch_names(self) -> list[str]:
        return self.info["ch_names"]

    @property
    def times(self) -> np.ndarray:
        return self.tmin + np.arange(self.X.shape[2]) / self.sfreq

    def telling_channels(self, n_channels: int = 3) -> list[int]:
        """Choose C3, Cz and C4 where they exist, and else channels spread over the list."""
        names = [name.casefold() for name in self.ch_names]
        found = [names.index(name) for name in ("c3", "cz", "c4") if name in names]
        spread = np.linspace(0, len(names) - 1, min(n_channels, len(names))).round().astype(int)
        return found if len(found) >= 2 else spread.tolist()


def read_signals(
    X: Any, y: Any = None, info: mne.Info | None = None, sfreq: float | None = None
) -> Signals:
    """Read trials through the gate, and find their rate, names and unit."""
    trials = check_trials(X, y)
    info = trials.info or info
    if info is None:
        if sfreq is None:
            raise ValueError(
                "An array needs sfreq or info, to label the axes. Epochs bring their own."
            )
        check_number("sfreq", sfreq, 1)
        info = mne.create_info([f"ch {i}" for i in range(trials.X.shape[1])], sfreq, "eeg")
    if info["nchan"] != trials.X.shape[1]:
        raise ValueError(
            f"info has {info['nchan']} channels, but the trials have {trials.X.shape[1]}."
        )
    factor = 1e6 if amplitude(trials.X) < 1e-3 else 1.0
    return Signals(trials.X * factor, trials.y, info, getattr(X, "tmin", 0.0))


def new_figure(width: float, height: float) -> Figure:
    """Open a figure of that size in inches, which lays itself out."""
    return plt.figure(figsize=(width, height), layout="constrained")


def plain(text: Any) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(text).replace("$", r"\$")
