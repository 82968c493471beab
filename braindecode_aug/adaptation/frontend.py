"""Convert trials to the channels, band and sampling rate that the adapter uses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import mne
import numpy as np
from scipy.signal import resample_poly
from scipy.spatial.distance import cdist

from .._core.arguments import check_choice, check_number
from .._core.channels import electrode_of, locate_channels, pick_channels
from .._core.electrodes import Electrodes
from .._core.trials import Trials
from .._core.units import amplitude, microvolt_factor, unit_correction
from ..spatial.covariance import band_pass

_SENSORIMOTOR = re.compile(r"(fc|fcc|c|ccp|cp)([1-6]h?|z)")


@dataclass(frozen=True)
class Frontend:
    """The format of the trials seen at fit, and the preprocessing applied to them."""

    ch_names: list[str] | None
    n_chans: int
    n_times: int
    sfreq: float
    picks: list[int]
    band: list[float]
    rate: float  # at which the adapter works

    @classmethod
    def of(
        cls,
        trials: Trials,
        sfreq: float | None,
        ch_names: Sequence[str] | None,
        channels: str | Sequence[str],
        band: Sequence[float],
        downsample: bool,
    ) -> "Frontend":
        _, n_chans, n_times = trials.X.shape
        if (sfreq := trials.sfreq or sfreq) is None:
            raise ValueError(
                "An array needs its rate: pass sfreq to SubjectAdapter, or pass Epochs."
            )
        check_number("sfreq", sfreq, 1)
        if np.shape(band) != (2,) or not 0 < band[0] < band[1]:
            raise ValueError(f"band must be (low, high) in Hz, got {band!r}.")
        names = trials.ch_names or (None if ch_names is None else list(ch_names))
        if names is not None and len(names) != n_chans:
            raise ValueError(f"ch_names has {len(names)} names, but X has {n_chans} channels.")
        picks = _choose_channels(
            channels, trials.electrodes or Electrodes.named(names or ())
        ) or list(range(n_chans))
        # The lowest rate that covers the band keeps training fast.
        rate = float(min(sfreq, 2.5 * band[1]) if downsample else sfreq)
        return cls(
            names, n_chans, n_times, float(sfreq), picks, [float(edge) for edge in band], rate
        )

    @property
    def length(self) -> int:
        """Samples of a trial at the working rate."""
        return int(self.n_times * self.rate / self.sfreq + 1e-6)

    @property
    def picked_names(self) -> list[str] | None:
        return None if self.ch_names is None else [self.ch_names[i] for i in self.picks]

    @property
    def electrodes(self) -> Electrodes:
        return Electrodes.named(self.picked_names or ())

    def __call__(self, trials: Trials, name: str = "X", usual_level: float = 0.0) -> np.ndarray:
        """Return the trials in microvolts, of shape (n_trials, len(picks), length).

        `usual_level` is the amplitude in microvolts that the subject's trials have had, if known.
        """
        X, sfreq = trials.X[:, self.find_channels(trials, name)], trials.sfreq or self.sfreq
        if abs(X.shape[2] / sfreq - self.n_times / self.sfreq) > 1.01 / min(sfreq, self.sfreq):
            raise ValueError(
                f"{name} has {X.shape[2]} samples a trial at {sfreq:g} Hz, but fit saw "
                f"{self.n_times} at {self.sfreq:g} Hz."
            )
        level = amplitude(X)
        X = X * (unit_correction(level, usual_level) if usual_level else microvolt_factor(level))
        X = band_pass(X, (self.band[0], self.band[1]), sfreq)
        ratio = Fraction(self.rate / sfreq).limit_denominator(1000)
        X = resample_poly(X, ratio.numerator, ratio.denominator, axis=2)[:, :, : self.length]
        return np.pad(X, ((0, 0), (0, 0), (0, self.length - X.shape[2])))

    def find_channels(self, trials: Trials, name: str) -> list[int]:
        """Return the position in `trials` of each channel that is kept."""
        if self.ch_names is None or trials.ch_names is None:
            if trials.X.shape[1] != self.n_chans:
                raise ValueError(
                    f"{name} has {trials.X.shape[1]} channels, but fit saw {self.n_chans}."
                )
            return self.picks
        found = locate_channels(self.ch_names, trials.ch_names)
        if missing := [channel for channel in self.ch_names if channel not in found]:
            raise ValueError(f"{name} lacks channels that fit saw: {', '.join(missing)}.")
        return [found[self.ch_names[i]] for i in self.picks]


@dataclass(frozen=True)
class InputFormat:
    """The format of the latest labelled trials: those of calibration, or else those of fit."""

    ch_names: list[str] | None = None
    level: float = 0.0  # the amplitude in microvolts
    class_names: list[tuple[Any, str]] | None = None  # always those of fit

    def after(self, trials: Trials, frontend: Frontend) -> "InputFormat":
        level = amplitude(trials.X[:, frontend.find_channels(trials, "X")])
        return InputFormat(trials.ch_names, level * microvolt_factor(level), self.class_names)


def with_names(trials: Trials, ch_names: Sequence[str] | None, sfreq: float) -> Trials:
    """Name the channels of an array."""
    if trials.info is not None or ch_names is None:
        return trials
    if len(ch_names) != trials.X.shape[1]:
        return trials  # Frontend raises the error for a wrong number of channels.
    return replace(trials, info=mne.create_info(list(ch_names), sfreq, "eeg"))


def _choose_channels(channels: str | Sequence[str], electrodes: Electrodes) -> list[int] | None:
    """Return the positions of the channels to keep, or None for all."""
    if not isinstance(channels, str):
        return pick_channels(channels, electrodes.names)
    check_choice("channels", channels, ("sensorimotor", "all"))
    if electrodes.announce().by_name:
        is_central = [_SENSORIMOTOR.fullmatch(electrode_of(name)) for name in electrodes.names]
    else:
        sites = [electrodes.site(name) for name in ("C3", "Cz", "C4")]
        is_central = (cdist(electrodes.positions, sites) < 0.05).any(axis=1).tolist()
    central = [i for i, found in enumerate(is_central) if found]
    return central if channels == "sensorimotor" and len(central) >= 3 else None
