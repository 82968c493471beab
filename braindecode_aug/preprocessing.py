"""The fitted preprocessing that `Decoder`, `AugmentedEEGClassifier` and `SubjectAdapter` share."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import mne
import numpy as np
from torch import Tensor

from ._core.channels import are_numbered, channel_order, locate_channels
from ._core.electrodes import Electrodes, own_positions
from ._core.filtering import TrialFilter, band_of, with_band
from ._core.timing import same_rate
from ._core.trials import Trials
from ._core.units import (
    amplitude,
    microvolt_factor,
    nonzero_std,
    unit_correction,
    warn_of_another_scale,
)
from .spatial.whitening import whitening_matrix

_SAME_PREPROCESSING = (
    "Filter and scale them as those were, or use Decoder, which does its own preprocessing."
)
# The edges of bands of half an octave, in cycles a sample. The first band holds any offset.
_EDGES = 0.5 * 2.0 ** (-np.arange(14, 0, -1) / 2)
_EMPTY, _FILLED = 0.01, 0.3  # shares of the power


@dataclass(frozen=True)
class Preprocessor:
    """The format of the trials seen at fit, and the steps that bring any trials to a model's input.

    The steps are, in order: select the channels and the time span, filter and resample, convert the
    unit, align, standardise, whiten, and cut windows. A step whose attribute is None is skipped.

    Attributes
    ----------
    classes : ndarray, shape (n_classes,)
        The labels.
    n_chans, n_times, info, tmin
        The format of the trials at fit, which an array without an info is assumed to have.
    level : float
        Their typical amplitude in microvolts, by which another unit is recognised. If it is 0,
        the unit is inferred from the magnitude alone.
    whitening : ndarray, shape (n_picks, n_picks) | None
        The whitening matrix.
    class_names : dict | None
        The event name of each label.
    spectrum : list of float | None
        The share of their power in each half octave, by which another filter is recognised.
    unit : float
        The factor that converts them to microvolts.
    picks : list of int | None
        The channels that the model gets, in its order. None requires exactly the channels of fit.
    span : (float, float) | None
        The times of the first and last sample that the model was trained on, in seconds after the cue.
    cue : float | None
        The time of the cue on the axis of Epochs, if the user has stated it.
    filter : TrialFilter | None
        The band-pass filter and the resampling.
    average_of : list of int | None
        The channels whose average was the reference at fit, if the model uses only some of them.
    projection : ndarray, shape (n_picks, n_picks) | None
        Removes what the trials of fit lacked, as after an average reference or other projectors.
    is_rereferenced : bool | None
        Whether their info said that they had been re-referenced.
    amplitudes : ndarray, shape (n_picks,) | None
        The usual amplitude of each filtered channel in microvolts. A channel with 0 is ignored.
    reference, alignment : ndarray, shape (n_picks, n_picks) | None
        The inverse square root of the mean covariance at fit, and the matrix that maps another
        session's covariance to that mean.
    log_reference : ndarray, shape (n_picks, n_picks) | None
        The mean logarithm of their covariances, from which online alignment starts.
    mean, std : ndarray | None
        The standardisation.
    window, stride : int | None
        The length of the model's input and the step between windows, in samples. Without a
        stride, windows are spread evenly over each trial.
    """

    classes: np.ndarray
    n_chans: int
    n_times: int
    info: mne.Info | None
    level: float = 0.0
    whitening: np.ndarray | None = None
    class_names: dict[Any, str] | None = None
    tmin: float | None = None
    spectrum: list[float] | None = None
    unit: float = 1.0
    picks: list[int] | None = None
    filter: TrialFilter | None = None
    amplitudes: np.ndarray | None = None
    reference: np.ndarray | None = None
    alignment: np.ndarray | None = None
    mean: np.ndarray | None = None
    std: np.ndarray | None = None
    window: int | None = None
    stride: int | None = None
    span: tuple[float, float] | None = None
    cue: float | None = None
    projection: np.ndarray | None = None
    average_of: list[int] | None = None
    is_rereferenced: bool | None = None
    log_reference: np.ndarray | None = None

    # Learning

    @classmethod
    def of(cls, trials: Trials, classes: np.ndarray, **steps: Any) -> Self:
        """Record the format of training trials, with the attributes of any `steps`."""
        known = {"class_names": trials.class_names, "tmin": trials.tmin, **steps}
        new = cls(classes, trials.shape[1], trials.shape[2], trials.info, **known)
        if new.filter is not None:  # The unit is then learned from the filtered trials.
            return new
        spectrum = _power_shares(trials.X).tolist() if trials.unit is None else None
        return replace(new.with_unit(amplitude(trials.X), trials.unit), spectrum=spectrum)

    def with_unit(self, level: float, unit: float | None) -> Self:
        """Record the amplitude of the training trials, and infer their unit if it is not known."""
        # Networks do not learn from volts, since their epsilon terms exceed the signal.
        factor = unit or microvolt_factor(level)
        if unit is None and factor == 1e3:
            warnings.warn(
                f"The trials have an amplitude of {level:.2g}, so they are assumed to be in "
                "millivolts. If they are not, convert them to volts or microvolts.",
                stacklevel=4,
            )
        return replace(self, level=level * factor, unit=factor)

    def with_scaling(self, X: np.ndarray, standardize: str, whiten: bool) -> Self:
        """Learn the standardisation ("channel", "global" or "none") and the whitening."""
        new = self
        if standardize != "none":
            axes = (0, 2) if standardize == "channel" else None
            mean = X.mean(axis=axes, keepdims=True, dtype=np.float64).astype(np.float32)
            new = replace(new, mean=mean, std=nonzero_std((X - mean).std(axis=axes, keepdims=True)))
        return replace(new, whitening=whitening_matrix(new.scale(X))) if whiten else new

    # The steps

    def find_channels(self, trials: Trials, name: str = "X") -> np.ndarray | None:
        """Return the index of each of the model's channels in `trials`; None if they are in order."""
        known: Any = self.info and self.info["ch_names"]
        given = trials.ch_names
        if self.picks is None:
            return channel_order(trials.shape[1], given, self.n_chans, known, name)
        if given is None or given == known or _match_by_count(known, given):
            if trials.shape[1] != self.n_chans:
                raise ValueError(
                    f"{name} has {trials.shape[1]} channels, but fit saw {self.n_chans}. Its shape "
                    "must be (n_trials, n_channels, n_times), or (n_channels, n_times) for one window."
                    + " To match channels by name, pass Epochs."
                    * self.has_channel_names
                )
            return np.array(self.picks)
        found = locate_channels(self.ch_names, given)
        if missing := [one for one in np.array(self.ch_names)[self.is_used] if one not in found]:
            raise ValueError(f"{name} lacks channels that fit saw: {', '.join(missing)}.")
        return np.array([found.get(channel, 0) for channel in self.ch_names])

    def find_samples(self, trials: Trials, shortest: float) -> slice:
        """Return the part of the trials that lies in `span`, if that lasts `shortest` seconds.

        An array has no time axis. It is cropped only if it is as long as the trials of fit.
        """
        if trials.tmin is None and trials.shape[2] == self.n_times:
            trials = replace(trials, tmin=self.tmin or 0.0, info=trials.info or self.info)
        if self.span is None or trials.tmin is None:
            return slice(None)
        start = trials.tmin - (trials.cue if self.cue is None else self.cue)
        first, last = (round((time - start) * (trials.sfreq or self.sfreq)) for time in self.span)
        first, stop = max(0, first), min(trials.shape[2], last + 1)
        if stop - first >= shortest * (trials.sfreq or self.sfreq) - 2:
            # Resampling rounds the length, so a sample or two too many are not cropped.
            return slice(first, stop) if stop - first < trials.shape[2] - 2 else slice(None)
        if start < 0:
            warnings.warn(
                f"X starts {-start:g} s before the cue, but the decoder was trained on {self.span[0]:g} to "
                f"{self.span[1]:.3g} s after it. Its predictions may be wrong.",
                stacklevel=5,
            )
        return slice(None)

    def check_timing(self, trials: Trials, any_length: bool = False) -> None:
        """Raise an error for another length or rate, where there is no resampling."""
        if trials.shape[2] != self.n_times and not any_length:
            raise ValueError(
                f"X has {trials.shape[2]} samples per trial, but fit saw {self.n_times}."
            )
        if self.info and trials.sfreq and not same_rate(trials.sfreq, self.sfreq):
            raise ValueError(f"X is sampled at {trials.sfreq} Hz, but fit saw {self.sfreq} Hz.")

    def filtered(self, X: np.ndarray, trials: Trials) -> np.ndarray:
        """Filter and resample `X`, which holds the model's channels of `trials`."""
        info, own = trials.info or self.info, self.filter
        if info is None or own is None:
            return X
        (low, high), sfreq = band_of(info), info["sfreq"]
        fitted_low, fitted_high = band_of(self.info)
        top = min(high, sfreq / 2)
        needed = min(own.band[1], fitted_high, own.rate / 2, self.sfreq / 2)
        if low > max(own.band[0], fitted_low) + 1 or top < 0.9 * needed:
            warnings.warn(
                f"X holds only {low:g}–{top:g} Hz, and so lacks part of the band that the model "
                "was trained on. Give it unfiltered.",
                stacklevel=5,
            )
        return own(X, sfreq, (low, high), is_certain=trials.unit is not None)

    def unit_factor(self, level: float) -> float:
        """Return the factor that converts trials of amplitude `level` to microvolts."""
        if not self.level:
            return microvolt_factor(level)
        return self.unit * unit_correction(level, self.level / self.unit)

    def checked_unit_factor(self, trials: Trials) -> float:
        """Return the unit factor of trials that are not filtered here, and warn if they look different."""
        if trials.unit is not None:
            return trials.unit
        factor = self.unit_factor(level := amplitude(trials.X))
        # Standardised trials have an amplitude near 1, to which that of microvolts can come close.
        is_standard = any(0.5 < one < 1.2 for one in (self.level, level))
        tolerance = 2.0 if is_standard and (factor != 1 or len(trials) >= 8) else 4.0
        warn_of_another_scale(level * factor / (self.level or 1), tolerance, _SAME_PREPROCESSING)
        if self.spectrum is not None and trials.shape[2] >= self.n_times:
            _warn_of_another_band(_power_shares(trials.X), np.array(self.spectrum))
        return factor

    def to_microvolts(self, X: np.ndarray, factor: float) -> np.ndarray:
        """Convert filtered trials by a unit factor, and align them to those of fit."""
        X = (X * (factor * self.is_used[:, None]).astype(X.dtype)).astype(np.float32, copy=False)
        return X if self.alignment is None else self.alignment @ X

    def scale(self, X: np.ndarray) -> np.ndarray:
        """Standardise and whiten trials in microvolts."""
        X = X if self.mean is None else (X - self.mean) / self.std
        return X if self.whitening is None else self.whitening @ X

    def stride_for(self, n_times: int) -> int:
        """Return the step between the windows of trials of this length."""
        return self.stride or even_stride(n_times, self.window or n_times)

    # The format that the model sees

    @property
    def sfreq(self) -> float:
        """The sampling rate of the trials at fit, if there is an info."""
        return float(self.info["sfreq"])  # type: ignore[index]

    @property
    def rate(self) -> float:
        """The sampling rate after resampling."""
        return self.filter.rate if self.filter else self.sfreq

    @property
    def ch_names(self) -> list[str]:
        """The names of the model's channels, or their numbers if they have none."""
        names = self.info["ch_names"] if self.info else range(self.n_chans)
        return [str(names[pick]) for pick in self.picks or range(self.n_chans)]

    @property
    def has_channel_names(self) -> bool:
        """Whether the channels have names, and are not only numbered."""
        return self.info is not None and not are_numbered(self.info["ch_names"])

    @property
    def is_used(self) -> np.ndarray:
        """Whether each of the model's channels carries a signal."""
        return np.ones(len(self.ch_names), bool) if self.amplitudes is None else self.amplitudes > 0

    def output_info(self) -> mne.Info:
        """Describe the channels, the band and the rate of filtered trials."""
        info, source = mne.create_info(self.ch_names, self.rate, "eeg"), self.info or {}
        for channel, pick in zip(info["chs"], self.picks or (), strict=True):
            channel["loc"][:] = source["chs"][pick]["loc"]
        return with_band(info, *self.filter.band) if self.filter else info

    def model_arguments(self) -> dict[str, Any]:
        """Return the arguments that braindecode's models take from the data."""
        n_times = self.window or self.n_times
        known = {"n_outputs": len(self.classes), "n_chans": self.n_chans, "n_times": n_times}
        if self.info is None:
            return known
        channels, positions = self.info["chs"], own_positions(self.info)
        if np.isnan(positions).all():  # Some models need positions, which standard names imply.
            positions = np.pad(
                Electrodes.of(self.info).positions, ((0, 0), (0, 9)), constant_values=np.nan
            )
            channels = [one | {"loc": at} for one, at in zip(channels, positions, strict=True)]
        return {**known, "sfreq": self.info["sfreq"], "chs_info": channels}

    # Saving

    def to_plain(self) -> dict[str, Any]:
        """Describe it in numbers, text and arrays."""
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "classes": self.classes.tolist(),
            "dtype": self.classes.dtype.str,
            "class_names": self.class_names and list(self.class_names.items()),
            "info": self.info and _plain_info(self.info),
            "filter": self.filter and asdict(self.filter),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Undo :meth:`to_plain`. Attributes that an earlier release lacked get their defaults."""
        stored = [field for field in fields(cls) if plain.get(field.name) is not None]
        known = {field.name: plain[field.name] for field in stored}
        for name in (field.name for field in stored if field.type == np.ndarray | None):
            known[name] = np.array(known[name], np.float32)
        if options := known.get("filter"):
            known["filter"] = TrialFilter(**options | {"band": tuple(options["band"])})
        known["classes"] = np.array(plain["classes"], plain["dtype"])
        known["class_names"] = dict(known.get("class_names", ())) or None
        return cls(**known | {"info": plain["info"] and info_from_plain(plain["info"])})


def cut_windows(X: Tensor, size: int, stride: int) -> Tensor:
    """Return the windows of all trials, of shape (n_trials * n_windows, n_channels, size)."""
    return X.unfold(2, size, stride).transpose(1, 2).flatten(0, 1)


def average_over_windows(
    forward: Callable[[Tensor], Tensor], X: Tensor, size: int, stride: int
) -> Tensor:
    """Pass the windows of each trial through a model, and average its logits for each trial."""
    return forward(cut_windows(X, size, stride)).unflatten(0, (len(X), -1)).mean(dim=1)


def even_stride(n_times: int, size: int) -> int:
    """Return the stride of about half a window with which windows reach to the end of a trial."""
    n_strides = round(2 * (n_times - size) / size + 0.3)
    return (n_times - size) // n_strides if n_strides > 0 else size


def info_from_plain(plain: dict[str, Any]) -> mne.Info:
    """Make an info from "ch_names" and "sfreq", and any "types", "positions" and "band"."""
    info = mne.create_info(plain["ch_names"], plain["sfreq"], plain.get("types", "eeg"))
    for channel, position in zip(info["chs"], plain.get("positions", ()), strict=False):
        channel["loc"][:] = position
    return with_band(info, *plain["band"]) if "band" in plain else info


def _match_by_count(known: list[str], given: list[str]) -> bool:
    """Return whether names say nothing of which channel is which, because they only count."""
    numbered = (are_numbered(known), are_numbered(given))
    return all(numbered) or (any(numbered) and not locate_channels(known, given))


def _plain_info(info: mne.Info) -> dict[str, Any]:
    return {
        "ch_names": info["ch_names"],
        "sfreq": info["sfreq"],
        "types": info.get_channel_types(),
        "positions": [channel["loc"].tolist() for channel in info["chs"]],
        "band": [info["highpass"], info["lowpass"]],
    }


def _power_shares(X: Any) -> np.ndarray:
    """Return the share of a typical trial's power that lies in each band."""
    some = np.asarray(X[:: max(1, len(X) // 16)], np.float64)
    power = np.abs(np.fft.rfft(some * np.hanning(some.shape[2] + 2)[1:-1])) ** 2
    band = np.searchsorted(_EDGES, np.fft.rfftfreq(some.shape[2]))
    by_band = power.reshape(-1, len(band)) @ np.eye(len(_EDGES) + 1)[band]
    totals = by_band.sum(axis=1, keepdims=True)
    is_live = totals[:, 0] > 0
    return (by_band[is_live] / totals[is_live]).sum(axis=0) / max(1, is_live.sum())


def _warn_of_another_band(shares: np.ndarray, at_fit: np.ndarray) -> None:
    """Warn if one side has much of its power in bands where the other has almost none."""
    if _fills_empty_bands(shares, at_fit):
        problem = "These trials have much of their power where those of fit had almost none"
    elif _fills_empty_bands(at_fit, shares):
        problem = "These trials lack a band in which those of fit had much of their power"
    else:
        return
    warnings.warn(
        f"{problem}, so their predictions may be wrong. {_SAME_PREPROCESSING}", stacklevel=2
    )


def _fills_empty_bands(shares: np.ndarray, others: np.ndarray) -> bool:
    is_empty = others < _EMPTY * np.minimum(1, 10 * shares)
    return bool(others.any() and shares[is_empty].sum() > _FILLED)
