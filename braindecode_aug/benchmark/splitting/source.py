"""Load each subject once, through a MOABB paradigm."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
from braindecode.preprocessing import exponential_moving_standardize
from moabb.datasets.base import BaseDataset
from moabb.datasets.bids_interface import StepType
from moabb.paradigms import MotorImagery
from sklearn.preprocessing import FunctionTransformer

from ..._core.arguments import match_name
from ..._core.channels import pick_channels
from ..._core.names import find_subjects
from ..._core.trials import check_trials
from ..._core.units import MICROVOLTS_PER_VOLT
from ...datasets import SimulatedMotorImagery
from ...datasets.bids import default_classes
from ...datasets.catalog import explain_download, open_dataset
from ...datasets.folder import RecordingFolder, paths_by_session
from ...datasets.isolated import PrecutDataset
from ...datasets.readers import Request
from ..studies.settings import Settings
from .subject import LoadedSubject


class Source:
    """A dataset, with the subjects, classes and preprocessing that a study asks of it."""

    def __init__(self, study: Settings, dataset: BaseDataset | None = None) -> None:
        data, self._settings = study.data, study.preprocessing
        request = Request(data.options, data.events, self._settings.tmin, self._settings.tmax)
        with warnings.catch_warnings(action="ignore"):
            self.dataset = dataset or open_dataset(data.dataset, request)
        self._data = data
        self.subjects = list(self.dataset.subject_list)
        if data.subjects is not None:
            self.subjects = find_subjects(data.subjects, self.subjects)
        known = list(self.dataset.event_id)
        self.classes = sorted(
            {match_name("event", e, known) for e in data.events or default_classes(known)}
        )
        if len(self.classes) < 2:
            raise ValueError(
                f"A benchmark needs two classes, but {self.name} gives only {self.classes}."
            )
        self.notices = list(getattr(self.dataset, "notices", []))
        self.standardize = self._settings.standardize
        if self.standardize == "moving" and isinstance(self.dataset, PrecutDataset):
            self.standardize = "channel"
            self.notices.append(
                "Moving standardisation needs a continuous signal. These trials are standardised "
                "by each channel's mean and spread in the training part instead."
            )
        self._tmin, self._tmax = self._window()

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.dataset, SimulatedMotorImagery)

    @property
    def name(self) -> str:
        if isinstance(self.dataset, RecordingFolder):
            return self.dataset.root.name
        return "simulated" if self.is_simulated else self.dataset.code

    def load(self, subject: Any, file: Path) -> LoadedSubject:
        """Preprocess a subject's trials and write the signal to `file`."""
        paradigm = MotorImagery(
            n_classes=len(self.classes),
            events=self.classes,
            fmin=self._settings.fmin or None,
            fmax=self._settings.fmax or None,
            tmin=self._tmin,
            tmax=self._tmax,
            resample=self._settings.resample,
            reject_by_annotation=False,
        )
        pipelines = paradigm.make_process_pipelines(self.dataset, return_epochs=True)
        steps = pipelines[0].steps
        steps.insert(1, (StepType.RAW, FunctionTransformer(self._check_band)))
        if self.standardize == "moving":
            steps.insert(-1, (StepType.RAW, FunctionTransformer(_standardize_moving)))
        with (
            explain_download(self.name, subject),
            mne.use_log_level("error"),
            warnings.catch_warnings(action="ignore"),
        ):
            epochs, y, metadata = paradigm.get_data(
                self.dataset, [subject], return_epochs=True, process_pipelines=pipelines
            )
            if self._data.channels:
                epochs.pick(pick_channels(self._data.channels, epochs.ch_names))
        trials = check_trials(epochs, y, name=f"Subject {subject}")
        X = (trials.X * self.dataset.unit_factor).astype(np.float32)
        sessions = np.array(metadata["session"].tolist())
        with file.open("wb") as stream:
            np.save(stream, X)
        digest = hashlib.sha256(X.tobytes())
        digest.update(repr((X.shape, y.tolist(), trials.ch_names, trials.sfreq)).encode())
        # Where sessions begin matters to a model that aligns them, but not what they are called.
        digest.update((sessions[1:] != sessions[:-1]).tobytes())
        is_folder = isinstance(self.dataset, RecordingFolder)
        sources = paths_by_session(self.dataset, subject) if is_folder else {}
        return LoadedSubject(
            str(subject),
            file,
            trials.labels,
            sessions,
            trials.info,
            X.shape[2],
            digest.hexdigest(),
            sources,
        )

    def _window(self) -> tuple[float, float | None]:
        """Translate the study's times, which count from the cue, into the paradigm's."""
        tmin, tmax = self._settings.tmin, self._settings.tmax
        if not isinstance(self.dataset, PrecutDataset):
            return tmin or 0.0, tmax
        start, length = self.dataset.trial_window.tmin, self.dataset.interval[1]
        step = 1 / self.dataset.trial_window.sfreq
        first = 0.0 if tmin is None else tmin - start
        last = length if tmax is None else tmax - start
        if first < -step / 2 or last > length + 1.5 * step or first >= length:
            raise ValueError(
                f"The study asks for {first + start:g} to {last + start:g} s, but the trials of "
                f"{self.name} run from {start:g} to {start + length:g} s. Change tmin and tmax."
            )
        return max(first, 0.0), min(last, length)

    def _check_band(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        sfreq = min(raw.info["sfreq"], self._settings.resample or np.inf)
        if (top := max(self._settings.fmax, self._settings.fmin)) >= sfreq / 2:
            raise ValueError(
                f"The filter reaches {top:g} Hz, but a rate of {sfreq:g} Hz holds only "
                f"frequencies below {sfreq / 2:g} Hz. Lower fmax."
            )
        return raw


def _standardize_moving(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    def standardize(volts: np.ndarray) -> np.ndarray:
        microvolts = volts * MICROVOLTS_PER_VOLT
        standard = exponential_moving_standardize(microvolts, init_block_size=1000)
        return standard / MICROVOLTS_PER_VOLT

    return raw.load_data().apply_function(standardize, picks="eeg", channel_wise=False)
