"""Present separate trials to MOABB, whose paradigms read only continuous recordings."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from moabb.datasets.base import BaseDataset

from .._core.electrodes import own_positions, place
from .epoching.run import reflect
from .loading.source import TrialWindow

_GAP = 4


class PrecutDataset(BaseDataset):
    """A dataset of trials with no continuous signal between them."""

    def __init__(
        self, subjects: Sequence[Any], sfreq: float, tmin: float, n_times: int, **kwargs: Any
    ) -> None:
        # A paradigm counts time from a trial's first sample, which is `tmin` after the cue.
        self.trial_window = TrialWindow(sfreq, tmin, n_times)
        interval = [0, (n_times - 1) / sfreq]
        super().__init__(subjects=list(subjects), interval=interval, paradigm="imagery", **kwargs)


def isolate_trials(
    X: np.ndarray,
    labels: Sequence[str],
    info: mne.Info,
    event_id: Mapping[str, int],
    context: int = 0,
) -> mne.io.RawArray:
    """Concatenate trials, shape (n_trials, n_channels, n_times), such that each is filtered alone.

    Each trial is extended at both ends by its own reflection, in which a filter's ringing
    decays. A gap follows, marked BAD_ACQ_SKIP: MNE filters the stretches between such marks
    separately, and it is the one such mark that MOABB keeps. The trial itself begins `context`
    samples into its row of `X`.
    """
    n_trials, n_channels, n_times = X.shape
    sfreq = info["sfreq"]
    margin = max(_GAP, round(sfreq / 2))
    period = n_times + 2 * margin + _GAP
    data = np.zeros((n_channels + 1, n_trials, period))
    data[:-1, :, :-_GAP] = reflect(X.swapaxes(0, 1), (margin, margin))
    data[-1, :, margin + context] = [event_id[label] for label in labels]

    names = [*info["ch_names"], "STI 014"]
    raw_info = mne.create_info(names, sfreq, ["eeg"] * n_channels + ["stim"])
    raw = mne.io.RawArray(data.reshape(n_channels + 1, -1), raw_info, verbose="error")
    place(raw.info, np.vstack([own_positions(info), np.full(3, np.nan)]))
    gaps = (np.arange(1, n_trials + 1) * period - _GAP) / sfreq
    return raw.set_annotations(mne.Annotations(gaps, _GAP / sfreq, "BAD_ACQ_SKIP"), verbose="error")
