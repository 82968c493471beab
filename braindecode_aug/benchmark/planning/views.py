"""Read the trials of models that have their own channels, band or window, such as the controls."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import periodogram
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ..._core.arguments import NotApplicableError
from ..._core.channels import locate_channels, select_channels
from ...datasets.settings import Preprocessing
from ...decoding.augmentations import find_augmentation
from ...spatial.covariance import covariances, tangent_vectors
from ..catalog import Model
from ..conditions import ALL
from ..estimators import Condition
from ..settings import Settings
from ..splitting.subject import LoadedSubject

Subjects = dict[str, LoadedSubject]
# The view of each control analysis. Any `resample` makes it read all channels, unfiltered.
CONTROLS: dict[str, dict[str, Any]] = {
    "sensorimotor": {"channels": "sensorimotor", "resample": None},
    "posterior": {"channels": "posterior", "resample": None},
    "frontal-slow": {"channels": "frontal", "fmin": 0, "fmax": 4, "resample": 10},
    "temporal-fast": {"channels": "temporal", "fmin": 35, "fmax": 0, "resample": None},
    "before-cue": {"tmin": -1.0, "tmax": -0.02},
    "first-second": {"tmin": 0.0, "tmax": 1.0},
    "after-first-second": {"tmin": 1.0},
    "shuffled-labels": {},
}
_FILTERED_OUT = 0.01  # A band with less than this share of the density at 8–30 Hz has been removed.


def _control_condition(name: str, study: Settings) -> Condition:
    """Make the condition of a control analysis, at the study's largest number of calibration trials."""
    if name == "frontal-slow":
        steps, features, classifier = "none", _waveform, LinearDiscriminantAnalysis("lsqr", "auto")
    else:
        steps, features, classifier = "whiten", _power_features, LogisticRegression()
    maker = make_pipeline(FunctionTransformer(features), classifier)
    sizes = study.protocol.trials
    training = {"validation": 0, "vote_folds": 1, "class_weight": "balanced"}
    model = Model(f"control {name}", maker, training=training, view=CONTROLS[name], control=name)
    model = replace(model, trials=[ALL if ALL in sizes else max(sizes)])
    return Condition.of(model, find_augmentation(steps, model, False), study)


class Views:
    """The trials that each condition is fitted to. They are the same trials, read in different ways."""

    def __init__(
        self, study: Settings, subjects: Subjects, read: Callable[[Preprocessing], Subjects]
    ) -> None:
        self._study, self._subjects, self._read = study, subjects, read
        self._first = next(iter(subjects.values()))
        self._unfiltered: dict[tuple[float | None, ...], Subjects] = {}

    def of(self, condition: Condition) -> Subjects:
        """Return a condition's trials, or raise an error if the data cannot provide its view."""
        subjects, view = self._subjects, condition.model.view
        if condition.model.control == "shuffled-labels":
            return {name: _shuffled(subject) for name, subject in subjects.items()}
        if view.keys() - {"channels"}:
            subjects = self._covering(view.get("tmin"), view.get("tmax"))
        for subject in subjects.values() if view else ():
            ch_names = subject.info["ch_names"]
            picks = select_channels(condition.channels or ch_names, ch_names)
            if condition.model.control:
                _check_band(subject, picks, condition.preprocessing)
        return subjects

    def controls(self) -> tuple[list[Condition], dict[str, dict[str, Any]]]:
        """Return the control conditions that the data supports, and the status of every control."""
        conditions, status = [], dict[str, dict[str, Any]]()
        for name in CONTROLS:
            condition = _control_condition(name, self._study)
            try:
                status[name] = {"is_within_study": self._is_within_study(condition)}
                conditions.append(condition)
            except ValueError as error:
                status[name] = {"left_out": str(error)}
        return conditions, status

    def _is_within_study(self, condition: Condition) -> bool:
        """Return whether the study's own channels, band and window include some of a condition's."""
        own, study, first = condition.preprocessing, self._study.preprocessing, self._first
        names = self.of(condition)[first.subject].info["ch_names"]
        picked = [names[pick] for pick in select_channels(condition.channels or names, names)]
        top = min(own.fmax or np.inf, study.fmax or np.inf, first.info["sfreq"] / 2)
        overlaps = max(own.fmin, study.fmin) < top and (own.tmax is None or own.tmax > first.tmin)
        return overlaps and bool(locate_channels(picked, first.info["ch_names"]))

    def _covering(self, tmin: float | None, tmax: float | None) -> Subjects:
        """Read all channels without preprocessing, in the study's window unless that lacks these times."""
        start, study = self._first.tmin, self._study.preprocessing
        end = start + self._first.n_times / self._first.info["sfreq"]
        window = (study.tmin, study.tmax)
        if tmin is not None and tmax is None and tmin > end - 0.5:
            raise NotApplicableError(f"The trials end {end:.3g} s after the cue.")
        if (tmin is not None and tmin < start - 1e-6) or (tmax is not None and tmax > end):
            window = (start if tmin is None else tmin, end if tmax is None else tmax)
        if window not in self._unfiltered:
            self._unfiltered[window] = self._read_unfiltered(*window)
        return self._unfiltered[window]

    def _read_unfiltered(self, tmin: float | None, tmax: float | None) -> Subjects:
        unfiltered = Preprocessing(fmin=0, fmax=0, tmin=tmin, tmax=tmax, standardize="none")
        try:
            subjects = self._read(unfiltered)
        except ValueError as error:
            if (tmin, tmax) == (self._study.preprocessing.tmin, self._study.preprocessing.tmax):
                raise
            span = f"{tmin:g} to {tmax:g} s after the cue"
            raise NotApplicableError(f"The recordings do not cover {span}.") from error
        if not all(np.array_equal(subjects[name].y, self._subjects[name].y) for name in subjects):
            raise NotApplicableError(
                "Some of the study's trials are not recorded throughout that time."
            )
        return subjects


def _check_band(subject: LoadedSubject, picks: list[int], wanted: Preprocessing) -> None:
    """Raise an error if a band lies above the Nyquist frequency, or if a filter has removed it."""
    X = np.load(subject.file, mmap_mode="r")[:16, picks]
    freqs, power = periodogram(X, subject.info["sfreq"], "hann", detrend="linear")
    density, fmax = np.median(power, axis=(0, 1)), min(wanted.fmax or 80, freqs[-1])
    in_band = density[(freqs > wanted.fmin) & (freqs <= fmax)]
    reference = np.median(density[(freqs > 8) & (freqs <= 30)])
    is_too_narrow = wanted.fmax == 0 and fmax < wanted.fmin + 10
    if is_too_narrow or np.median(in_band) < _FILTERED_OUT * reference:
        raise NotApplicableError(
            "The recordings lack that band, because of a filter or a low sampling rate."
        )


def _shuffled(subject: LoadedSubject) -> LoadedSubject:
    """Permute the labels within each session."""
    y, rng = subject.y.copy(), np.random.default_rng(zlib.crc32(subject.digest.encode()))
    for session in subject.session_names:
        y[subject.sessions == session] = rng.permutation(y[subject.sessions == session])
    return replace(subject, y=y, digest=f"{subject.digest} shuffled")


def _power_features(X: np.ndarray) -> np.ndarray:
    """Return the logarithms of each whitened trial's covariance and of its channels' variances.

    The variances are weighted up, since many channels have far more covariances.
    """
    tangent = tangent_vectors(covariances(X), np.eye(X.shape[1]))
    return np.hstack([tangent, 3 * np.log(X.var(axis=2) + 1e-12)])


def _waveform(X: np.ndarray) -> np.ndarray:
    """Return each trial's samples relative to its first, as one row."""
    return (X - X[..., :1]).reshape(len(X), -1)
