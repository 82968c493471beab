"""Filter the trials of local files, as MOABB's paradigms filter those of its datasets."""

import math
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from ..._core.channels import pick_channels
from ..._core.filtering import with_band
from ..._core.timing import timed_from_cue
from ..._core.units import MICROVOLTS_PER_VOLT
from ..epoching.run import Run, reflect
from ..formats.lookup import reading
from ..settings import Data, Preprocessing
from .folder import Folder
from .source import Source, SubjectTrials, standardize_moving


class LocalSource(Source):
    """The trials of a file or a folder."""

    def __init__(
        self, folder: Folder, class_of: Mapping[str, str], data: Data, preprocessing: Preprocessing
    ) -> None:
        subjects = list(folder.subjects)
        is_continuous = all(run.is_continuous for run in folder.runs)
        super().__init__(folder.path.name, subjects, class_of, data, preprocessing, is_continuous)
        self.folder, self.marker_counts = folder, folder.marker_counts
        self.notices[:0], self.task_end = folder.notices, folder.task_end
        self.check_band(folder.window.sfreq)
        first, last = self.span_within(folder.window)
        self.tmin = folder.window.tmin + first
        self._start = round(first * folder.window.sfreq)
        self._stop = round(last * folder.window.sfreq) + 1
        # The times of a trial's first and last sample, in seconds after the cue.
        self.span = self.tmin, self.tmin + (self._stop - self._start - 1) / folder.window.sfreq
        self._picks = pick_channels(data.channels or folder.ch_names, folder.ch_names)
        self.ch_names = [folder.ch_names[pick] for pick in self._picks]

    def load(self, subject: Any) -> SubjectTrials:
        sessions = self.folder.subjects[subject]
        runs = [(session, run) for session in sessions for run in sessions[session]]
        labels = np.concatenate([run.labels for _, run in runs])
        if not (is_used := np.isin(labels, list(self.class_of))).any():
            raise ValueError(f"Subject {subject} has no trial of {self.classes}.")
        X = np.concatenate([self._preprocess(run) for _, run in runs])[is_used]
        y = np.array([self.class_of[label] for label in labels[is_used]])
        names = np.array([session for session, run in runs for _ in run.labels])[is_used]
        files = {name: [run.outline.name for run in sessions[name]] for name in sessions}
        return SubjectTrials(X, y, names, self._info(subject), np.zeros(len(y), bool), files)

    def _info(self, subject: Any) -> mne.Info:
        """Describe the channels, the rate and the pass band of a subject's trials."""
        settings, sfreq = self.preprocessing, self.folder.window.sfreq
        info = mne.pick_info(self.folder.info(subject, settings.resample), self._picks)
        return timed_from_cue(with_band(info, settings.fmin, settings.fmax or sfreq / 2), self.tmin)

    def _preprocess(self, run: Run) -> np.ndarray:
        """Filter, crop and resample a run's trials, to (n_trials, n_channels, n_times) in µV."""
        settings, sfreq = self.preprocessing, self.folder.window.sfreq
        is_moving = self.standardize == "moving"
        # A filter takes some cycles of its lowest frequency to settle.
        context = math.ceil(min(max(12 / (settings.fmin or 8), 2), 30))
        prepare = self._filter_and_standardize if is_moving else None
        X, margin = self.folder.cut(run, context, prepare)
        with reading(run.outline.stored.path):
            X = X[:, self._picks] if is_moving else self._filter(X[:, self._picks], sfreq)
            X = X[:, :, margin + self._start : margin + self._stop]
            if settings.resample and not np.isclose(settings.resample, sfreq, rtol=1e-6, atol=0):
                X = mne.filter.resample(X, settings.resample, sfreq, npad="auto", pad="edge")
            return (X * MICROVOLTS_PER_VOLT).astype(np.float32)

    def _filter(self, X: np.ndarray, sfreq: float) -> np.ndarray:
        fmin, fmax = self.preprocessing.fmin or None, self.preprocessing.fmax or None
        if not (fmin or fmax):
            return X
        padding = max(4, round(sfreq / 2))
        X = mne.filter.filter_data(reflect(X, (padding, padding)), sfreq, fmin, fmax, method="iir")
        return X[..., padding:-padding]

    def _filter_and_standardize(self, X: np.ndarray, sfreq: float) -> np.ndarray:
        return standardize_moving(self._filter(X, sfreq))
