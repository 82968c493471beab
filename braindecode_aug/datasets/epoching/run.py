"""The trials of one recording, and how they are cut from its signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.channels import pick_channels
from ..formats.lookup import reading
from .outline import Outline


@dataclass(frozen=True)
class Run:
    """The trials that one recording contributes to one session of a subject."""

    outline: Outline
    subject: str
    session: str
    labels: list[str]
    onset_samples: np.ndarray  # of each trial; or its row, if the file is already epoched
    tmin: float  # the time of a trial's first sample, in seconds after its cue
    n_times: int
    to_volts: float

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read a pickled folder. Up to release 0.4, `onset_samples` was named `places`."""
        vars(self).update({key.replace("places", "onset_samples"): state[key] for key in state})

    @property
    def sfreq(self) -> float:
        return self.outline.sfreq

    @property
    def is_continuous(self) -> bool:
        return self.outline.recording.is_continuous

    def stretches(self) -> np.ndarray:
        """Return the start and stop of the gapless signal around each trial, shape (n_trials, 2)."""
        n_samples = self.outline.recording.X.shape[-1]
        edges = np.unique(np.clip([0, *self.outline.recording.gaps, n_samples], 0, n_samples))
        following = np.searchsorted(edges, self.onset_samples, "right")
        return np.column_stack([edges[following - 1], edges[following]])

    def read_signal(self, channels: Sequence[str]) -> np.ndarray:
        """Read some channels from the file again, in volts and without their large offsets.

        Returns a continuous signal whole, shape (n_channels, n_samples), and otherwise this run's
        trials, shape (n_trials, n_channels, n_times).
        """
        rows = np.array(list(self.outline.channels.values()))
        picks = pick_channels(channels, list(self.outline.channels))
        with reading(self.outline.stored.path):
            X = np.asarray(self.outline.stored.read().X)
            X = X if self.is_continuous else X[self.onset_samples]
            X = X[..., rows[picks], :].astype(float, copy=False)
            X -= self.outline.offsets[picks, None]
            X *= self.to_volts
        return X

    def cut(
        self,
        channels: Sequence[str],
        margin: int = 0,
        prepare: Callable[[np.ndarray, float], np.ndarray] | None = None,
    ) -> np.ndarray:
        """Read the file again, and return its trials in volts, shape (n_trials, n_channels, n_times).

        Trials of a continuous signal get `margin` more samples on either side, in which a filter can
        settle. Beyond a gap or an end of the recording, the signal is reflected. `prepare` is applied
        to each gapless stretch, with its sampling rate, before the trials are cut from it.
        """
        X = self.read_signal(channels)
        if not self.is_continuous:
            return X
        with reading(self.outline.stored.path):
            _interpolate_missing(X)
            stretches = self.stretches()
            if prepare is not None:
                for start, stop in np.unique(stretches, axis=0):
                    X[:, start:stop] = prepare(X[:, start:stop], self.sfreq)
            trials = np.empty((len(self.onset_samples), len(X), self.n_times + 2 * margin))
            for row, (start, stop) in enumerate(stretches):
                first = self.onset_samples[row] - margin
                last = first + self.n_times + 2 * margin
                beyond = (max(0, start - first), max(0, last - stop))
                trials[row] = reflect(X[:, max(start, first) : min(stop, last)], beyond)
            return trials


def reflect(X: np.ndarray, widths: tuple[int, int]) -> np.ndarray:
    """Extend the last axis at both ends by its odd reflection, as MNE's filters do."""
    return np.pad(X, [*[(0, 0)] * (X.ndim - 1), widths], mode="reflect", reflect_type="odd")


def _interpolate_missing(signal: np.ndarray) -> None:
    """Interpolate NaN in place in a signal of shape (n_channels, n_samples), so it can be filtered."""
    for channel in signal:
        if (is_missing := ~np.isfinite(channel)).any():
            finite = np.flatnonzero(~is_missing)
            channel[is_missing] = np.interp(np.flatnonzero(is_missing), finite, channel[finite])
