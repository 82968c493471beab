"""What an estimator remembers of its training trials, to read later ones the same way."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._core.labels import encode_labels
from .._core.trials import Trials, match_channels
from .._core.units import amplitude, microvolt_factor
from .dataset import EncodedDataset


@dataclass(frozen=True)
class SignalFormat:
    """The classes, channels, length and amplitude of the trials seen at fit."""

    classes: np.ndarray
    n_chans: int
    n_times: int
    info: mne.Info | None
    level: float  # as the network sees it

    @classmethod
    def of(cls, trials: Trials, classes: np.ndarray) -> "SignalFormat":
        # Networks do not learn from volts: their epsilons swamp the signal.
        level = amplitude(trials.X)
        _, n_chans, n_times = trials.X.shape
        return cls(classes, n_chans, n_times, trials.info, level * microvolt_factor(level))

    def model_arguments(self) -> dict[str, Any]:
        """Return the arguments that braindecode's models take from the data."""
        known = {"n_outputs": len(self.classes), "n_chans": self.n_chans, "n_times": self.n_times}
        if self.info is None:
            return known
        return {**known, "sfreq": self.info["sfreq"], "chs_info": self.info["chs"]}

    def read(self, trials: Trials, *, any_length: bool = False) -> EncodedDataset:
        """Put trials in the channel order, units and label coding of fit."""
        ch_names = None if self.info is None else self.info["ch_names"]
        X = match_channels(trials, self.n_chans, ch_names)
        if X.shape[2] != self.n_times and not any_length:
            raise ValueError(f"X has {X.shape[2]} samples a trial, but fit saw {self.n_times}.")
        if self.info is not None and trials.sfreq not in (None, self.info["sfreq"]):
            raise ValueError(
                f"X is sampled at {trials.sfreq} Hz, but fit saw {self.info['sfreq']} Hz."
            )
        if (factor := microvolt_factor(amplitude(X), self.level)) != 1:
            X = X * factor
        y = None if trials.y is None else encode_labels(trials.y, self.classes)
        return EncodedDataset.from_trials(replace(trials, X=X, y=y, info=self.info), self.classes)
