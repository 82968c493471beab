"""Read a signal for a decoder: filter it, find its unit and its faulty channels, and realign it."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.arguments import NotApplicableError
from .._core.channels import select_channels, standard_rank
from .._core.filtering import TrialFilter, band_of
from .._core.timing import start_after_cue
from .._core.trials import Trials, eeg_picks
from .._core.units import unit_factor
from ..preprocessing import Preprocessor
from ..spatial.whitening import whitening_matrix

_STILL_SECONDS = 0.125  # A channel that is constant for this long has dropped out.
_AT_THE_RAILS = 0.1  # the share of samples at a channel's extremes
_LOUD, _QUIET = 6.0, 0.05  # times a channel's usual amplitude in the pass band
_NO_COMMON_MODE = 0.02  # the amplitude of the mean over channels, relative to a channel's
_TINY = 1e-6  # microvolts
_AT_ONCE = 256  # windows of a recording
_BREAKS = ("bad", "edge", "boundary", "new segment")


class FilteredTrials(NamedTuple):
    """Trials in a decoder's channels, band and rate, and still in their own unit.

    Attributes
    ----------
    preprocessor : Preprocessor
        The decoder's.
    X : ndarray, shape (n_trials, n_channels, n_times)
        The signal.
    amplitudes : ndarray, shape (n_trials, n_channels)
        Its standard deviations, or 0 where a channel is flat or railed, or lacks values.
    lacks_values : ndarray of bool, shape (n_trials, n_channels)
        Where a channel that is used had NaN or infinity.
    is_average_restored : bool
        Whether the average of the channels `average_of` has been subtracted.
    """

    preprocessor: Preprocessor
    X: np.ndarray
    amplitudes: np.ndarray
    lacks_values: np.ndarray
    is_average_restored: bool = False

    @classmethod
    def of(
        cls, preprocessor: Preprocessor, trials: Trials, shortest: float = 0.1
    ) -> "FilteredTrials":
        """Select the channels and the time span, and then filter and resample each trial."""
        samples = preprocessor.find_samples(trials, shortest)
        raw = trials.X[:, preprocessor.find_channels(trials), samples]
        if trials.unit is not None:  # The reader has judged the channels before it filtered them.
            X = preprocessor.filtered(raw, trials)
            amplitudes = np.maximum(X.std(axis=2), _TINY)
            return cls(preprocessor, X, amplitudes, np.zeros(X.shape[:2], bool))
        if (lacks_values := ~np.isfinite(raw).all(axis=2)).any():
            raw = np.nan_to_num(raw, posinf=0, neginf=0)
        X, sfreq = raw, trials.sfreq or preprocessor.sfreq
        if (rows := _reference_channels(preprocessor, trials)) is not None:
            references = np.nan_to_num(trials.X[:, rows, samples], posinf=0, neginf=0)
            X = raw - references.mean(axis=1, keepdims=True)
        X = preprocessor.filtered(X, trials)
        X = X if preprocessor.projection is None else preprocessor.projection @ X
        is_working = ~(lacks_values | _is_flat_or_railed(raw, sfreq))
        lacks_values &= preprocessor.is_used
        return cls(preprocessor, X, X.std(axis=2) * is_working, lacks_values, rows is not None)

    @property
    def levels(self) -> np.ndarray:
        """The amplitude of a typical working channel in each trial; 0 if there is none."""
        ratios = np.sort(self._ratios()[:, self.preprocessor.is_used], axis=1)
        middle = (ratios.shape[1] + (ratios == 0).sum(axis=1) - 1) // 2
        return self.preprocessor.level * ratios[np.arange(len(ratios)), middle]

    def unit_factor(self, may_be_unusual: bool = True) -> float:
        """Return the one factor that converts all these trials to microvolts."""
        return unit_factor_of(self.preprocessor, self.levels, may_be_unusual)

    def faults(self, unit_factor: float) -> np.ndarray:
        """Name the fault of each channel of each trial; "" if it has none."""
        loudness = self._ratios() * unit_factor
        names = np.select(
            [loudness < _QUIET, loudness > _LOUD], ["flat or railed", "very loud"], ""
        )
        return np.where(self.preprocessor.is_used, names, "")

    def usable(self, unit_factor: float) -> np.ndarray:
        """Return whether each trial is free of faults."""
        return (self.faults(unit_factor) == "").all(axis=1)

    def _ratios(self) -> np.ndarray:
        own = self.preprocessor
        return self.amplitudes / np.where(own.is_used, np.asarray(own.amplitudes), 1)


def _reference_channels(own: Preprocessor, trials: Trials) -> np.ndarray | None:
    """Find the channels of `average_of` in other trials; None if there are none, or some are missing."""
    with suppress(ValueError):
        if own.average_of:
            return replace(own, picks=own.average_of, amplitudes=None).find_channels(trials)
    return None


def unit_factor_of(own: Preprocessor, levels: np.ndarray, may_be_unusual: bool = True) -> float:
    """Decide the unit of a call or a recording once, from the amplitudes of its trials or windows.

    If a tenth are in the unit of fit, in volts or in microvolts, then the others are too loud or too
    quiet. Another unit, such as millivolts, is accepted only if nearly all are in it and it `may_be_unusual`.
    """
    levels = levels[levels > 0]
    exponents = np.log10(own.unit * unit_factor(levels, own.level / own.unit)).round()
    is_usual = (exponents == 0) | (exponents == 6) | (exponents == round(math.log10(own.unit)))
    if is_usual.sum() >= 0.1 * len(levels) or not may_be_unusual:
        levels = levels[is_usual]
    return own.unit_factor(float(np.median(levels))) if len(levels) else own.unit


def warn_of_another_reference(filtered: FilteredTrials, info: mne.Info | None) -> None:
    """Warn of a reference that differs from that of fit, unless the projection has restored that."""
    own = filtered.preprocessor
    if own.projection is not None or own.is_rereferenced is None or filtered.is_average_restored:
        return
    has_average = _has_average_reference(filtered.X[:8, own.is_used])
    is_stated = info and _is_rereferenced(info) != own.is_rereferenced
    if (has_average and not _lacks_common_mode(own)) or is_stated:
        warnings.warn(
            "X seems to have another reference than the trials of fit, which cannot be undone, so its "
            "predictions may be wrong. Give it the same reference.",
            stacklevel=4,
        )


def _has_average_reference(X: np.ndarray) -> bool:
    return X.shape[1] > 1 and bool(X.mean(axis=1).std() < _NO_COMMON_MODE * X.std())


def _lacks_common_mode(own: Preprocessor) -> bool:
    """Return whether the mean over channels was almost zero at fit."""
    colouring = _colouring(own.reference)[own.is_used]
    of_a_channel = np.linalg.norm(colouring, axis=1).mean()
    return bool(np.linalg.norm(colouring.mean(axis=0)) < _NO_COMMON_MODE * of_a_channel)


def _colouring(whitening: Any) -> np.ndarray:
    """Invert a whitening matrix, (n_channels, n_channels), in the directions that hold signal."""
    return np.linalg.pinv(whitening, 1e-5, hermitian=True)


def _is_rereferenced(info: mne.Info) -> bool:
    return bool(info["custom_ref_applied"]) or any(one["active"] for one in info["projs"])


def learn_preprocessor(
    trials: Trials, settings: Mapping[str, Any], sort: bool
) -> tuple[Preprocessor, np.ndarray]:
    """Learn a decoder's preprocessing, and also return the training trials as filtered microvolts.

    With `sort`, the model gets the channels in one order, whichever order they come in.
    """
    info: mne.Info = trials.info
    picks, stated = eeg_picks(info), band_of(info)
    good, average_of = [i for i in picks if info["ch_names"][i] not in info["bads"]], None
    if settings["channels"] is not None:
        picks = select_channels(settings["channels"], info["ch_names"])
        if trials.unit is None and _has_average_reference(np.diff(trials.X[:8, good])):
            average_of = good
    if sort:
        picks.sort(key=lambda i: standard_rank(info["ch_names"][i]))
    # Frequencies that a filter has removed from these trials are removed from later ones too.
    shared = (max(settings["fmin"], stated[0]), min(settings["fmax"] or math.inf, stated[1]))
    if shared[0] >= shared[1]:
        raise ValueError(
            f"X is filtered to {stated[0]:g}–{stated[1]:g} Hz, which lies outside "
            "the band from fmin to fmax."
        )
    steps = {"picks": picks, "span": _span_of(trials, settings), "cue": settings["cue"]}
    rate = settings["resample"] or info["sfreq"]
    band_pass = TrialFilter((float(shared[0]), float(shared[1])), rate)
    own = Preprocessor.of(trials, np.unique(trials.labels), filter=band_pass, **steps)
    filtered = FilteredTrials.of(own, trials)
    amplitudes = np.median(filtered.amplitudes, axis=0)
    is_dead = (amplitudes <= 1e-4 * np.median(amplitudes)) | np.isin(own.ch_names, info["bads"])
    is_dead &= trials.unit is None
    if is_dead.all():
        raise ValueError("Every channel of X is flat, railed or marked bad.")
    if is_dead.any():
        dead = ", ".join(np.array(own.ch_names)[is_dead])
        warnings.warn(f"Ignored, as flat, railed or marked bad: channel {dead}.", stacklevel=4)
    own = own.with_unit(float(np.median(amplitudes[~is_dead])), trials.unit)
    own = replace(own, amplitudes=own.unit * amplitudes * ~is_dead)
    X = own.to_microvolts(filtered.X, own.unit)
    reference = whitening_matrix(X) if own.level > _TINY else np.eye(len(picks), dtype=np.float32)
    is_usable = filtered._replace(preprocessor=own).usable(own.unit)
    if trials.unit is None and not is_usable.all():
        warnings.warn(
            f"{(~is_usable).sum()} of {len(X)} training trials have a flat, railed or very loud channel, "
            f"first trial {is_usable.argmin()}. The decoder learns from them too; consider dropping them.",
            stacklevel=5,
        )
    # The whitening drops the directions in which there was no signal, and so does its projection.
    projection = _colouring(reference) @ reference
    return replace(
        own,
        reference=reference,
        average_of=average_of,
        projection=projection if np.trace(projection) < own.is_used.sum() - 0.5 else None,
        is_rereferenced=_is_rereferenced(info) if trials.unit is None else None,
    ), X


def _span_of(trials: Trials, settings: Mapping[str, Any]) -> tuple[float, float]:
    """Return the times of the first and the last sample to train on, in seconds after the cue."""
    start = start_after_cue(trials.tmin, trials.info, settings["cue"], "Decoder")
    step = 1 / (trials.sfreq or 1)
    end = start + (trials.shape[2] - 1) * step
    first = start if settings["tmin"] is None else settings["tmin"]
    last = end if settings["tmax"] is None else settings["tmax"]
    if first < start - step or last > end + 2 * step or last - first < 0.1:
        raise NotApplicableError(
            f"tmin and tmax ask for {first:g} to {last:g} s after the cue, but the trials run from "
            f"{start:g} to {end:.4g} s."
        )
    return first, last


def realigned(filtered: FilteredTrials) -> Preprocessor:
    r"""Return a preprocessor that maps the mean covariance of another session to that of fit.

    The map is :math:`C_\text{fit}^{1/2} C_\text{new}^{-1/2}`. Faults are judged against that
    session's own amplitudes, since a change of amplitude is what is to be corrected.
    """
    own = filtered.preprocessor
    factor = filtered.unit_factor()
    amplitudes = factor * np.median(filtered.amplitudes, axis=0) * own.is_used
    if (is_lost := own.is_used & (amplitudes == 0)).any():
        lost = ", ".join(np.array(own.ch_names)[is_lost])
        raise ValueError(f"X is flat or railed on channel {lost}. Check the electrodes.")
    level = float(np.median(amplitudes[own.is_used]))
    new = replace(own, amplitudes=amplitudes, level=level, alignment=None)
    if not (is_usable := filtered._replace(preprocessor=new).usable(factor)).any():
        raise ValueError("Every window of X has a flat, railed or very loud channel.")
    whitening = whitening_matrix(new.to_microvolts(filtered.X[is_usable], factor))
    return replace(new, alignment=_colouring(own.reference) @ whitening)


def sliding_windows(
    raw: mne.io.BaseRaw, seconds: float, step: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield some windows at a time: when they end, their values, and whether they are unbroken.

    A window is broken if it meets a span that is marked as bad or as a break.
    """
    sfreq = raw.info["sfreq"]
    size = round(seconds * sfreq)
    if raw.n_times < size:
        raise ValueError(
            f"The recording lasts {raw.n_times / sfreq:g} s, but a window takes {seconds:g} s."
        )
    n_windows = int((raw.n_times - size) / (step * sfreq) + 1e-9) + 1
    all_starts = np.rint(np.arange(n_windows) * step * sfreq).astype(int)
    marks = raw.annotations
    is_break = np.array([text.casefold().startswith(_BREAKS) for text in marks.description], bool)
    onsets = (marks.onset[is_break] - raw.first_time) * sfreq
    offsets = onsets + marks.duration[is_break] * sfreq
    for starts in np.split(all_starts, range(_AT_ONCE, n_windows, _AT_ONCE)):
        signal = raw.get_data(start=starts[0], stop=starts[-1] + size, verbose="error")
        X = sliding_window_view(signal, size, axis=1)[:, starts - starts[0]].swapaxes(0, 1)
        is_marked = (onsets < starts[:, None] + size - 0.5) & (offsets > starts[:, None] + 0.5)
        yield (starts + size) / sfreq, X, ~is_marked.any(axis=1)


def _is_flat_or_railed(X: np.ndarray, sfreq: float) -> np.ndarray:
    """Mark the channels of unfiltered windows that stand still or clip, (n_windows, n_channels)."""
    length = min(X.shape[2], max(8, round(_STILL_SECONDS * sfreq)))
    repeats = X[..., 1:] == X[..., :-1]
    stands_still = repeats.sum(axis=2) >= length - 1
    if stands_still.any():  # Only those channels can have so many repeats in a row.
        runs = sliding_window_view(repeats[stands_still], length - 1, axis=1)
        stands_still[stands_still.copy()] = np.any(runs.all(axis=2), axis=1)
    is_extreme = (X.min(axis=2, keepdims=True) == X) | (X.max(axis=2, keepdims=True) == X)
    return stands_still | (is_extreme.sum(axis=2) > max(4, _AT_THE_RAILS * X.shape[2]))
