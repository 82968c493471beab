"""Join the preprocessed runs of one subject."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from ..._core.channels import locate_channels
from ..._core.trials import Trials


@dataclass(frozen=True)
class Run:
    """The trials of one recording, in microvolts."""

    session: str
    name: str
    trials: Trials
    n_dropped: int


def join_runs(runs: Sequence[Run], subject: str) -> tuple[Trials, list[str]]:
    """Keep the channels that are good in every run, and say what was lost."""
    names = [run.trials.ch_names or [] for run in runs]
    common = [name for name in names[0] if all(locate_channels([name], other) for other in names)]
    if not common:
        raise ValueError(f"The sessions of subject {subject} share no good EEG channel.")
    if len({(run.trials.sfreq, run.trials.X.shape[2]) for run in runs}) > 1:
        raise ValueError(
            f"The sessions of subject {subject} differ in their rate. Set preprocessing.resample."
        )
    notices = []
    if lost := dict.fromkeys(n for own in names for n in own if not locate_channels([n], common)):
        notices.append(
            f"For subject {subject}, channel {', '.join(lost)} is left out: it is bad or absent in a session."
        )
    if n_dropped := sum(run.n_dropped for run in runs):
        notices.append(
            f"Subject {subject} loses {n_dropped} trial(s) that run past the end of a recording or share "
            "their first sample. A shorter window, by tmin and tmax, may keep them."
        )
    picks = [list(locate_channels(common, own).values()) for own in names]
    X = np.concatenate([run.trials.X[:, rows] for run, rows in zip(runs, picks, strict=True)])
    y = np.concatenate([run.trials.labels for run in runs])
    return Trials(X, y, mne.pick_info(runs[0].trials.info, picks[0])), notices


def in_test_runs(runs: Sequence[Run]) -> np.ndarray:
    """Mark the trials of runs named "test", in sessions whose other runs are named "train"."""
    trained = {run.session for run in runs if "train" in run.name.casefold()}
    is_test = ["test" in run.name.casefold() and run.session in trained for run in runs]
    return np.repeat(is_test, [len(run.trials.X) for run in runs])
