"""The plainest decoder of left against right hand, as a control."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._core.arguments import NotApplicableError
from .._core.electrodes import Electrodes
from .._core.estimator import TrialClassifierMixin
from .._core.filtering import band_pass
from .._core.labels import are_labelled, class_names_of
from .._core.names import usual_class_name
from .._core.timing import start_after_cue
from .._core.trials import Trials, check_trials, match_channels, with_info
from ..spatial.whitening import whitening_matrix

_SIDES = ["left_hand", "right_hand"]


@dataclass(eq=False, repr=False)
class BandPowerRatio(TrialClassifierMixin, ClassifierMixin, BaseEstimator):
    r"""Tell the left hand from the right by the ratio of band power at C3 and C4.

    It learns nothing from the labels, so a method that uses them should beat it. With the power
    :math:`P` of the whitened channels, it predicts the left hand where

    .. math:: \log P_{C3} - \log P_{C4}

    is above its mean over the training trials. That assumes about as many trials of each hand.

    Parameters
    ----------
    band : (float, float)
        The pass band in Hz.
    start : float
        The time in seconds after the cue from which power is measured.
    classes : dict | list of str | None
        What each label means, as for :class:`SimulatedERD`. None uses the labels, or the event names
        of Epochs. Without any labels it predicts "left_hand" and "right_hand".
    ch_names : list of str | None
        The names of an array's channels. Epochs bring their own, and also the next two.
    sfreq : float | None
        The sampling rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds after the cue.
    cue : float | None
        The time of the cue on the time axis of Epochs. None is 0, unless they start at 1.5 s or
        later, as MOABB's do for 2a and 2b: then it is guessed, with a warning.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The labels, in the order of the columns of :meth:`predict_proba`.

    See Also
    --------
    SimulatedERD : Gives a network the same prior knowledge.

    Examples
    --------
    >>> epochs = simulate_epochs(n_trials=40)
    >>> BandPowerRatio().fit(epochs[:20]).predict(epochs[20:]).shape
    (20,)
    """

    _fitted_attribute = "threshold_"
    may_not_apply = True  # A study then runs without it.

    band: tuple[float, float] = (8.0, 32.0)
    start: float = 0.5
    classes: Mapping[Any, str] | Sequence[str] | None = None
    ch_names: Sequence[str] | None = None
    sfreq: float | None = None
    tmin: float = 0.0
    cue: float | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the whitening and the threshold.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
            The trials, in any unit.
        y : array-like, shape (n_trials,) | None
            The labels, which serve only to name the two classes.

        Returns
        -------
        self
        """
        trials = check_trials(X, y)
        if self.ch_names is not None and self.sfreq is not None:
            trials = with_info(trials, self.sfreq, self.ch_names)
        if y is not None or are_labelled(trials.y, self.classes):
            self.classes_, event_names = np.unique(trials.labels), trials.class_names
        else:
            self.classes_, event_names = np.unique(list(self.classes or _SIDES)), None
        names = class_names_of(self.classes_.tolist(), self.classes, event_names)
        self.picks_, self.left_column_ = _find_sides(trials.electrodes, names)
        self.ch_names_, self.sfreq_ = trials.ch_names or [], trials.sfreq or 0.0
        self.tmin_ = self._start_of(trials, self.tmin)
        self.whitening_ = whitening_matrix(self._filtered(trials))
        ratios = self._ratios(trials)
        self.threshold_, self.scale_ = ratios.mean(), ratios.std() or 1.0
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return a logistic function of the ratio. It ranks trials, but is not calibrated.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)

        Returns
        -------
        ndarray, shape (n_trials, 2)
        """
        check_is_fitted(self)
        left = expit(1.5 * (self._ratios(check_trials(X)) - self.threshold_) / self.scale_)
        return np.column_stack([1 - left, left] if self.left_column_ else [left, 1 - left])

    def _start_of(self, trials: Trials, of_an_array: float) -> float:
        if trials.tmin is None:
            return of_an_array
        return start_after_cue(trials.tmin, trials.info, self.cue, "BandPowerRatio")

    def _filtered(self, trials: Trials) -> np.ndarray:
        X = match_channels(trials, len(self.ch_names_), self.ch_names_)
        tmin = self._start_of(trials, self.tmin_)
        first = max(0, round((self.start - tmin) * (sfreq := trials.sfreq or self.sfreq_)))
        if first >= X.shape[2] - 1:
            raise ValueError(f"start is {self.start:g} s, but the trials end before that.")
        return band_pass(X, self.band, sfreq)[..., first:]

    def _ratios(self, trials: Trials) -> np.ndarray:
        power = (self.whitening_[self.picks_] @ self._filtered(trials)).var(axis=2) + 1e-300
        return np.log(power[:, 0] / power[:, 1])


def _find_sides(electrodes: Electrodes | None, class_names: list[str]) -> tuple[list[Any], int]:
    """Return the positions of C3 and C4 among the channels, and of the left hand among the classes."""
    picks = [electrodes and electrodes.announce().at(site) for site in ("C3", "C4")]
    if None in picks:
        raise NotApplicableError(
            "BandPowerRatio needs channels named C3 and C4, or placed there. Give Epochs, or "
            "ch_names and sfreq."
        )
    sides = list(map(usual_class_name, class_names))
    if len(sides) != 2 or set(sides) != set(_SIDES):
        raise NotApplicableError(
            f"BandPowerRatio tells the left hand from the right, but the classes are {class_names}."
        )
    return picks, sides.index("left_hand")
