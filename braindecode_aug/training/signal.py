"""What an estimator remembers of its training trials, to read later ones the same way."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor

from .._core.channels import channel_order
from .._core.devices import full_precision
from .._core.labels import check_classes, check_labels, encode_labels
from .._core.timing import same_rate
from .._core.torch_datasets import LazyTrials
from .._core.trials import Trials
from .._core.units import amplitude, microvolt_factor, unit_correction, warn_of_another_scale
from .dataset import EncodedDataset, unmarked

_SAME_PREPROCESSING = (
    "Filter and scale them as those were, or use Decoder, which does its own preprocessing."
)


@dataclass(frozen=True)
class SignalFormat:
    """The classes, channels, length and amplitude of the trials seen at fit."""

    classes: np.ndarray
    n_chans: int
    n_times: int
    info: mne.Info | None
    level: float  # in microvolts
    whitening: np.ndarray | None = None  # (n_chans, n_chans), applied to microvolts
    class_names: dict[Any, str] | None = None  # the event name of each label
    tmin: float | None = None
    spectrum: list[float] | None = None  # see `power_shares`

    @classmethod
    def of(cls, trials: Trials, classes: np.ndarray) -> "SignalFormat":
        # Networks do not learn from volts, since their epsilon terms exceed the signal.
        level = amplitude(trials.X)
        _, n_chans, n_times = trials.X.shape
        level *= microvolt_factor(level)
        facts = (trials.class_names, trials.tmin, power_shares(trials.X).tolist())
        return cls(classes, n_chans, n_times, trials.info, level, None, *facts)

    def model_arguments(self) -> dict[str, Any]:
        """Return the arguments that braindecode's models take from the data."""
        known = {"n_outputs": len(self.classes), "n_chans": self.n_chans, "n_times": self.n_times}
        if self.info is None:
            return known
        return {**known, "sfreq": self.info["sfreq"], "chs_info": self.info["chs"]}

    def for_outputs(self, n_outputs: int, are_classes_given: bool) -> "SignalFormat":
        """Let label k denote output k, where a given network has more outputs than classes."""
        labels = self.classes
        if 1 < n_outputs < len(labels):
            raise ValueError(
                f"The module has {n_outputs} outputs for the {len(labels)} classes {labels.tolist()}."
            )
        are_outputs = labels.dtype.kind in "iu" and labels[0] >= 0 and labels[-1] < n_outputs
        if are_outputs and not are_classes_given:
            return replace(self, classes=np.arange(n_outputs, dtype=labels.dtype))
        return self

    def read(self, trials: Trials, *, any_length: bool = False) -> EncodedDataset:
        """Put trials in the channel order, unit, whitening and label coding of fit."""
        X: Any = trials.X
        order = self.check(trials, any_length=any_length)
        convert = partial(_scale, self._unit_factor(X))
        if isinstance(X, LazyTrials):
            X = replace(X, channel_order=order, convert=convert)
        else:
            X = convert(X if order is None else X[:, order])
        y = None if trials.y is None else encode_labels(trials.y, self.classes)
        encoded = EncodedDataset.from_trials(
            replace(trials, X=X, y=y, info=self.info), self.classes
        )
        return self.whiten(replace(encoded, awaits_whitening=True))

    def describe(self, trials: Trials) -> Trials:
        """Restore the event names and the start time of encoded trials."""
        names = [(self.class_names or {}).get(label) for label in trials.labels.tolist()]
        return replace(
            trials, event_names=None if None in names else np.array(names), tmin=self.tmin
        )

    def whiten(self, trials: EncodedDataset) -> EncodedDataset:
        """Apply the whitening, if there is one, to trials that have not had it."""
        if self.whitening is None or not trials.awaits_whitening:
            return trials
        if trials.is_lazy:
            X = replace(trials.X, convert=partial(_then_whiten, trials.X.convert, self.whitening))
        else:
            X = self.whiten_tensor(trials.X)
        return replace(trials, X=X, awaits_whitening=False)

    def whiten_tensor(self, X: Tensor) -> Tensor:
        """Apply the whitening, if there is one, to microvolts."""
        with full_precision():
            return (
                X
                if self.whitening is None
                else torch.tensor(self.whitening).to(X.device, X.dtype) @ unmarked(X)
            )

    def convert(self, X: Tensor, trials: Trials) -> Tensor:
        """Do to a tensor what :meth:`read` would do to its values, `trials`, keeping gradients."""
        return self.whiten_tensor(_scale(self._unit_factor(trials.X), X))

    def check(self, trials: Trials, *, any_length: bool = False) -> np.ndarray | None:
        """Refuse trials of another kind; return where each channel stands, if not in its place."""
        _, n_chans, n_times = trials.X.shape
        ch_names = None if self.info is None else self.info["ch_names"]
        order = channel_order(n_chans, trials.ch_names, self.n_chans, ch_names)
        if n_times != self.n_times and not any_length:
            raise ValueError(f"X has {n_times} samples a trial, but fit saw {self.n_times}.")
        if (
            self.info is not None
            and trials.sfreq
            and not same_rate(trials.sfreq, self.info["sfreq"])
        ):
            raise ValueError(
                f"X is sampled at {trials.sfreq} Hz, but fit saw {self.info['sfreq']} Hz."
            )
        return order

    def _unit_factor(self, X: Any) -> float:
        """Return what converts trials to the unit of fit, and warn if they then still differ."""
        level = amplitude(X)
        factor = unit_correction(level, self.level)
        # Standardised trials have an amplitude near 1, to which that of microvolts can come close.
        is_standard = any(0.5 < one < 1.2 for one in (self.level, level))
        tolerance = 2.0 if is_standard and (factor != 1 or len(X) >= 8) else 4.0
        warn_of_another_scale(level * factor / (self.level or 1), tolerance, _SAME_PREPROCESSING)
        if self.spectrum is not None and X.shape[2] >= self.n_times:
            warn_of_another_band(power_shares(X), np.array(self.spectrum), _SAME_PREPROCESSING)
        return factor

    def to_plain(self) -> dict[str, Any]:
        """Describe the format in values that JSON can hold."""
        plain = {"n_chans": self.n_chans, "n_times": self.n_times, "level": self.level}
        plain_classes = {"classes": self.classes.tolist(), "dtype": self.classes.dtype.str}
        whitening = None if self.whitening is None else self.whitening.tolist()
        return {
            **plain,
            **plain_classes,
            "whitening": whitening,
            "class_names": self.class_names and list(self.class_names.items()),
            "tmin": self.tmin,
            "spectrum": self.spectrum,
            "info": self.info and _plain_info(self.info),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "SignalFormat":
        """Undo :meth:`to_plain`."""
        classes = np.array(plain["classes"], plain["dtype"])
        info = plain["info"] and _make_info(plain["info"])
        whitening = plain.get("whitening") and np.array(plain["whitening"], np.float32)
        shape, names = (
            (plain["n_chans"], plain["n_times"]),
            dict(plain.get("class_names") or ()) or None,
        )
        tmin, spectrum = plain.get("tmin"), plain.get("spectrum")
        return cls(classes, *shape, info, plain["level"], whitening, names, tmin, spectrum)


def choose_classes(trials: Trials, given: Any) -> np.ndarray:
    """Return the classes that were given, or else the trials' own, sorted."""
    labels = check_labels(trials.labels if given is None else given, name="classes")
    check_classes(labels, "Training")
    return np.unique(labels)


def _scale(factor: float, X: Any) -> Any:
    return X if factor == 1 else X * factor


def _then_whiten(scale: Callable[..., np.ndarray], matrix: np.ndarray, X: np.ndarray) -> np.ndarray:
    return matrix @ scale(X)


def _plain_info(info: mne.Info) -> dict[str, Any]:
    return {
        "ch_names": info["ch_names"],
        "sfreq": info["sfreq"],
        "types": info.get_channel_types(),
        "positions": [channel["loc"].tolist() for channel in info["chs"]],
    }


def _make_info(plain: dict[str, Any]) -> mne.Info:
    info = mne.create_info(plain["ch_names"], plain["sfreq"], plain["types"])
    for channel, position in zip(info["chs"], plain["positions"], strict=True):
        channel["loc"][:] = position
    return info


# The edges of bands of half an octave, in cycles a sample. The first band holds any offset.
_EDGES = 0.5 * 2.0 ** (-np.arange(14, 0, -1) / 2)
_EMPTY, _FILLED = 0.01, 0.3  # shares of the power


def power_shares(X: Any) -> np.ndarray:
    """Return the share of a typical trial's power that lies in each band."""
    some = np.asarray(X[:: max(1, len(X) // 16)], np.float64)
    power = np.abs(np.fft.rfft(some * np.hanning(some.shape[2] + 2)[1:-1])) ** 2
    band = np.searchsorted(_EDGES, np.fft.rfftfreq(some.shape[2]))
    by_band = power.reshape(-1, len(band)) @ np.eye(len(_EDGES) + 1)[band]
    totals = by_band.sum(axis=1, keepdims=True)
    is_live = totals[:, 0] > 0
    return (by_band[is_live] / totals[is_live]).sum(axis=0) / max(1, is_live.sum())


def warn_of_another_band(shares: np.ndarray, at_fit: np.ndarray, advice: str) -> None:
    """Warn if one side has much of its power in bands where the other has almost none."""
    for these, those, words in (
        (
            shares,
            at_fit,
            "These trials have much of their power where those of fit had almost none",
        ),
        (at_fit, shares, "These trials lack a band in which those of fit had much of their power"),
    ):
        is_empty = those < _EMPTY * np.minimum(1, 10 * these)
        if those.any() and these[is_empty].sum() > _FILLED:
            warnings.warn(f"{words}, so their predictions may be wrong. {advice}", stacklevel=2)
            return
