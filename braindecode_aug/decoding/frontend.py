"""Bring EEG at any rate, in any unit and channel order to the form that a decoder was trained on."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np

from .._core.channels import locate_channels, standard_rank
from .._core.trials import Trials
from .._core.units import USUAL_MICROVOLTS, unit_factor, warn_of_another_unit
from ..spatial.whitening import whitening_matrix
from .filtering import Band, filter_and_resample

_SAME_EDGE = 0.01  # Hz
_AT_ONCE = 64  # trials, which bounds the memory of the filter


class Stream(NamedTuple):
    """What is known of a signal besides its values."""

    ch_names: list[str] | None
    sfreq: float
    band: Band  # that it has been filtered to

    @classmethod
    def of(cls, info: mne.Info) -> "Stream":
        is_open = info["lowpass"] >= 0.49 * info["sfreq"]
        band = (float(info["highpass"]), math.inf if is_open else float(info["lowpass"]))
        return cls(list(info["ch_names"]), float(info["sfreq"]), band)


class Filtered(NamedTuple):
    """Trials in a decoder's channels, band and rate, and still in their own unit."""

    X: np.ndarray
    amplitudes: np.ndarray  # (n_trials, n_channels)
    is_flat_or_railed: np.ndarray  # (n_trials, n_channels)


@dataclass(frozen=True)
class Frontend:
    """The form of the trials at fit, and the preprocessing that all later ones get."""

    stream: Stream  # of the trials at fit, and so of any array that comes without an info
    picks: np.ndarray  # those of its channels that the model gets, in the model's order
    band: Band
    rate: float
    amplitudes: np.ndarray  # the usual one of each pick, in the unit of fit; 0 if it is ignored
    to_microvolts: float = 1.0
    # The inverse square root of the mean covariance at fit, and the map of another day's onto it.
    whitening: np.ndarray | None = None
    alignment: np.ndarray | None = None

    @classmethod
    def learn(
        cls, trials: Trials, stream: Stream, band: Band, rate: float, sort: bool
    ) -> tuple["Frontend", np.ndarray]:
        """Learn from the training trials, and also return them as the model is to see them.

        With `sort`, the model gets the channels in one order, whichever they come in.
        """
        kinds = trials.info.get_channel_types() if trials.info else [""] * trials.X.shape[1]
        picks = [i for i, kind in enumerate(kinds) if kind == "eeg" or "eeg" not in kinds]
        if sort and (names := stream.ch_names):
            picks.sort(key=lambda i: standard_rank(names[i]))
        # What these trials have lost to a filter is taken from later ones too.
        shared = (max(band[0], stream.band[0]), min(band[1], stream.band[1]))
        if shared[0] >= shared[1]:
            raise ValueError(
                f"X is filtered to {stream.band[0]:g}–{stream.band[1]:g} Hz, which lies outside "
                "the band from fmin to fmax."
            )
        frontend = cls(stream, np.array(picks), shared, rate, np.ones(len(picks)))
        filtered = frontend.filter(trials.X, stream)
        amplitudes = np.median(filtered.amplitudes, axis=0)
        is_dead = filtered.is_flat_or_railed.mean(axis=0) > 0.5
        is_dead |= amplitudes < 1e-4 * np.median(amplitudes)
        is_dead |= np.isin(frontend.ch_names, trials.info["bads"] if trials.info else [])
        if is_dead.all():
            raise ValueError("Every channel of X is flat, railed or marked bad.")
        if is_dead.any():
            dead = ", ".join(np.array(frontend.ch_names)[is_dead])
            warnings.warn(f"Ignored, as flat, railed or marked bad: channel {dead}.", stacklevel=3)
        thousands = round(math.log10(USUAL_MICROVOLTS / np.median(amplitudes[~is_dead])) / 3)
        frontend = replace(frontend, amplitudes=amplitudes * ~is_dead, to_microvolts=1e3**thousands)
        X = frontend.convert(filtered, frontend.unit_factors(filtered))
        return replace(frontend, whitening=whitening_matrix([X])), X

    @property
    def ch_names(self) -> list[str]:
        """The names of the model's channels, or else their numbers."""
        names = self.stream.ch_names
        return [names[pick] if names else str(pick) for pick in self.picks]

    def filter(self, X: np.ndarray, stream: Stream) -> Filtered:
        """Pick the channels, and filter and resample each trial."""
        rows, parts = self.find_channels(X.shape[1], stream), []
        may_be_filtered = self._is_filtered(stream)
        for start in range(0, len(X), _AT_ONCE):
            raw = X[start : start + _AT_ONCE, rows]
            filtered = filter_and_resample(raw, stream.sfreq, self.band, self.rate, may_be_filtered)
            parts.append((filtered, filtered.std(axis=2), is_flat_or_railed(raw, stream.sfreq)))
        return Filtered(*map(np.concatenate, zip(*parts, strict=True)))

    def levels(self, filtered: Filtered) -> tuple[np.ndarray, float]:
        """Return the amplitude of a typical channel in each trial, and the usual one."""
        is_used = self.amplitudes > 0
        usual = float(np.median(self.amplitudes[is_used]))
        relative = filtered.amplitudes[:, is_used] / self.amplitudes[is_used]
        # Flat channels say nothing of the unit.
        is_flat = filtered.is_flat_or_railed[:, is_used]
        in_order = np.sort(np.where(is_flat, np.inf, relative), axis=1)
        middle = in_order[np.arange(len(in_order)), ((~is_flat).sum(axis=1) - 1).clip(0) // 2]
        return usual * np.where(np.isfinite(middle), middle, 0), usual

    def unit_factors(self, filtered: Filtered) -> np.ndarray:
        """Return what converts each trial to the unit of fit, whatever the others are in."""
        levels, usual = self.levels(filtered)
        factors = unit_factor(levels, usual)
        for factor in set(factors.tolist()) - {1.0}:
            warn_of_another_unit(float(np.median(levels[factors == factor])), usual, factor)
        return factors

    def convert(self, filtered: Filtered, unit_factors: np.ndarray) -> np.ndarray:
        """Return the trials in microvolts, as they would have been on the day of fit."""
        gains = self.to_microvolts * unit_factors[:, None] * (self.amplitudes > 0)
        X = (filtered.X * gains[..., None]).astype(np.float32)
        return X if self.alignment is None else self.alignment @ X

    def faults(self, filtered: Filtered, unit_factors: np.ndarray) -> np.ndarray:
        """Name what is wrong with each channel of each trial; "" if nothing is."""
        is_used = self.amplitudes > 0
        loudness = (
            filtered.amplitudes * unit_factors[:, None] / np.where(is_used, self.amplitudes, 1)
        )
        return np.where(is_used, name_faults(filtered.is_flat_or_railed, loudness), "")

    def realigned(self, filtered: Filtered) -> "Frontend":
        r"""Map the mean covariance of another day's windows to that of fit.

        That is :math:`C_\text{fit}^{1/2} C_\text{new}^{-1/2}`. Windows are judged against that day's
        own amplitudes, since a change of those is what is to be corrected.
        """
        factor, is_used = float(np.median(self.unit_factors(filtered))), self.amplitudes > 0
        amplitudes = factor * np.median(filtered.amplitudes, axis=0)
        is_lost = is_used & (filtered.is_flat_or_railed.mean(axis=0) > 0.5)
        if is_lost.any():
            lost = ", ".join(np.array(self.ch_names)[is_lost])
            raise ValueError(f"X is flat or railed on channel {lost}. Check the electrodes.")
        today = replace(self, amplitudes=amplitudes * is_used, alignment=None)
        factors = np.full(len(filtered.X), factor)
        is_usable = (today.faults(filtered, factors) == "").all(axis=1)
        if not is_usable.any():
            raise ValueError("Every window of X has a flat, railed or very loud channel.")
        whitening = whitening_matrix([today.convert(filtered, factors)[is_usable]])
        colouring = np.linalg.pinv(np.asarray(self.whitening), 1e-5, hermitian=True)
        return replace(today, alignment=colouring @ whitening)

    def find_channels(self, n_channels: int, stream: Stream) -> np.ndarray:
        """Return where each of the model's channels is among those of a signal."""
        given, known = stream.ch_names, self.stream.ch_names
        if given is None or known is None or given == known:
            if n_channels != (expected := len(known or self.picks)):
                raise ValueError(
                    f"X has {n_channels} channels, but fit saw {expected}. Its shape must be "
                    "(n_trials, n_channels, n_times), or (n_channels, n_times) for one window."
                    + (" To match channels by name, pass info." if known else "")
                )
            return self.picks
        found = locate_channels(self.ch_names, given)
        used = np.array(self.ch_names)[self.amplitudes > 0]
        if missing := [name for name in used if name not in found]:
            raise ValueError(f"X lacks channels that fit saw: {', '.join(missing)}.")
        return np.array([found.get(name, 0) for name in self.ch_names])

    def _is_filtered(self, stream: Stream) -> bool:
        """Return whether a signal is said to have this band, and warn of one that has less."""
        (low, high), (own_low, own_high) = stream.band, self.band
        top = min(high, stream.sfreq / 2)
        if low > own_low + 1 or top < 0.9 * min(own_high, self.rate / 2, self.stream.sfreq / 2):
            warnings.warn(
                f"X holds only {low:g}–{top:g} Hz, and so lacks part of the band that the decoder "
                "was trained on. Give it unfiltered.",
                stacklevel=5,
            )
        return low >= own_low - _SAME_EDGE and high <= own_high + _SAME_EDGE


_STILL_SECONDS = 0.125  # A channel that is constant for this long has dropped out.
_AT_THE_RAILS = 0.1  # the share of samples at a channel's extremes
_LOUD, _QUIET = 6.0, 0.05  # times a channel's usual amplitude in the pass band


def is_flat_or_railed(X: np.ndarray, sfreq: float) -> np.ndarray:
    """Mark the channels of unfiltered windows that stand still or clip, (n_windows, n_channels)."""
    length = min(X.shape[2], max(8, round(_STILL_SECONDS * sfreq)))
    pieces = X[..., X.shape[2] % length :].reshape(*X.shape[:2], -1, length)
    stands_still = (pieces == pieces[..., :1]).all(axis=3).any(axis=2)
    is_extreme = (X.min(axis=2, keepdims=True) == X) | (X.max(axis=2, keepdims=True) == X)
    return stands_still | (is_extreme.sum(axis=2) > max(4, _AT_THE_RAILS * X.shape[2]))


def name_faults(flat_or_railed: np.ndarray, loudness: np.ndarray) -> np.ndarray:
    """Say in words what is wrong with each channel of each window; "" if nothing is.

    `loudness` is its amplitude in the pass band, over its usual one.
    """
    is_flat = flat_or_railed | (loudness < _QUIET)
    return np.where(is_flat, "flat or railed", np.where(loudness > _LOUD, "very loud", ""))
