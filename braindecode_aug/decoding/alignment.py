"""Whiten each session by its own trials, at once or as they arrive."""

from dataclasses import replace

import numpy as np
from pyriemann.geometry.base import expm, logm

from .._core.trials import Trials
from ..preprocessing import Preprocessor
from ..spatial.alignment import RunningMean
from ..spatial.covariance import covariances

ALIGNMENTS = ("calibration", "online")
_FEWEST_TRIALS = 16  # In a smaller session, whitening would remove some of the classes' difference.
_PRIOR_SECONDS = 16.0  # the weight of the training trials in the running mean


def mean_log_covariance(X: np.ndarray) -> np.ndarray:
    """Return the logarithm of the trials' log-Euclidean mean covariance, (n_channels, n_channels)."""
    return logm(covariances(X)).mean(axis=0)


def session_rows(trials: Trials) -> list[np.ndarray]:
    """Return the rows of each subject's sessions in order, or of a whole subject with small sessions."""
    groups: list[np.ndarray] = []
    sessions = np.asarray(trials.sessions)
    for subject in dict.fromkeys(np.asarray(trials.subjects).tolist()):
        rows = np.flatnonzero(trials.subjects == subject)
        parts = [rows[sessions[rows] == name] for name in dict.fromkeys(sessions[rows].tolist())]
        n_classes = {len(np.unique(trials.labels[part])) for part in (rows, *parts)}
        are_large_enough = min(map(len, parts)) >= _FEWEST_TRIALS and len(n_classes) == 1
        groups += parts if are_large_enough else [rows]
    return groups


def latest_session(trials: Trials) -> np.ndarray:
    """Return the signal of the last session, (n_trials, n_channels, n_times)."""
    return trials.X[session_rows(trials)[-1]]


def whiten_sessions(trials: Trials) -> Trials:
    """Whiten each session by its own mean covariance, so that people and days look alike."""
    X = np.empty_like(trials.X)
    for rows in session_rows(trials):
        X[rows] = log_whitening(trials.X[rows]) @ trials.X[rows]
    return replace(trials, X=X)


def log_whitening(X: np.ndarray) -> np.ndarray:
    """Return the inverse square root of the trials' log-Euclidean mean covariance."""
    return expm(-mean_log_covariance(X) / 2).astype(np.float32)


class OnlineAlignment:
    """Maps the running mean covariance of the trials so far to the mean covariance of fit."""

    def __init__(self, preprocessor: Preprocessor) -> None:
        if preprocessor.log_reference is None:
            raise ValueError(
                "This decoder has no stored mean covariance, because a study or release 0.4.0 saved it. "
                "Fit it again to align online."
            )
        self._colouring = expm(preprocessor.log_reference / 2)
        self._mean = RunningMean(preprocessor.log_reference, _PRIOR_SECONDS)

    def __call__(self, X: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Add each trial to the mean, with a weight of `seconds`, and then align it by that mean."""
        means = self._mean.update(logm(covariances(X)), seconds)
        return (self._colouring @ expm(-means / 2) @ X).astype(np.float32)
