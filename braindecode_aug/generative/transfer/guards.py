"""Warn of donors that leak the subject's trials, or whose class labels seem to be swapped."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...leaks.people import MixedCopyFinder
from .pool import Pool, Session

_MAX_CHECKED_TRIALS = 512  # per call to predict
_T_THRESHOLD = -3.0  # standard errors below zero


class OwnTrialsGuard:
    """Looks for a subject's trials among the donors'."""

    def __init__(
        self, donors: Sequence[str], sessions: Sequence[np.ndarray], subject_trials: np.ndarray
    ) -> None:
        self._names = np.repeat(donors, [len(X) for X in sessions])
        self._finder = MixedCopyFinder(sessions, subject_trials)
        self._trial_shape = subject_trials.shape[1:]

    def check_test_trials(self, X: np.ndarray) -> None:
        """Check a sample of the trials that are about to be predicted."""
        if X.shape[1:] == self._trial_shape:
            self.check(np.asarray(X[:: 1 + len(X) // _MAX_CHECKED_TRIALS]), "are being predicted")

    def check(self, X: np.ndarray, role: str) -> None:
        """Warn if some of these trials are donors' trials too. `role` says what they are used for."""
        if matches := self._finder.find(X):
            donors = ", ".join(dict.fromkeys(self._names[list(matches.values())].tolist()))
            warnings.warn(
                f"{donors} holds trials that {role} ({len(matches)} of {len(X)}). If a donor holds "
                "the test trials, every score is inflated: leave out that donor.",
                stacklevel=4,
            )


def warn_of_contradictions(pool: Pool, X: np.ndarray, y: np.ndarray) -> None:
    """Warn where classes were paired by number, and the trials show the opposite pattern."""
    if not pool.by_number:
        return
    advice = (
        "Their classes were paired by number, and may be numbered the other way round. Give Epochs "
        "with event names, or labels such as 'left_hand'."
    )
    names, contradicting = np.array([session.donor for session in pool.sessions]), []
    for donor in dict.fromkeys(pool.by_number):
        sessions = [session for session in pool.sessions if session.donor == donor]
        if _agreement(sessions, pool.class_means[names != donor]) < _T_THRESHOLD:
            contradicting.append(donor)
    if contradicting:
        donors = ", ".join(contradicting)
        warnings.warn(
            f"The trials of {donors} contradict the other donors'. {advice}", stacklevel=4
        )
    elif _agreement([Session("The subject", X, y)], pool.class_means) < _T_THRESHOLD:
        warnings.warn(f"The donors' trials contradict the subject's. {advice}", stacklevel=4)


def _agreement(sessions: Sequence[Session], class_means: np.ndarray) -> float:
    """Return the t statistic of how much better trials match their own class's mean than others.

    `class_means` come from other sessions: (n_sessions, n_classes, n_channels, n_channels).
    """
    y = np.concatenate([session.y for session in sessions])
    features = np.concatenate([session.features for session in sessions])
    means = class_means.sum(axis=0)
    scores = np.einsum("ncd,kcd->nk", features, means - means.mean(axis=0))
    margins = scores[np.arange(len(y)), y] - scores.mean(axis=1)
    return float(margins.mean() / (margins.std(ddof=1) + 1e-30) * np.sqrt(len(y)))
