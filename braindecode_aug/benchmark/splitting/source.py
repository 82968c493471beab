"""Load each subject once, through a MOABB paradigm."""

import hashlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from braindecode.preprocessing import exponential_moving_standardize
from moabb.datasets.base import BaseDataset, apply_step
from moabb.datasets.bids_interface import StepType
from moabb.paradigms import MotorImagery
from sklearn.preprocessing import FunctionTransformer

from ..._core.arguments import match_name
from ..._core.channels import pick_channels
from ..._core.names import find_subjects
from ..._core.trials import check_trials
from ..._core.units import MICROVOLTS_PER_VOLT
from ...datasets import BIDSFolder, SimulatedMotorImagery
from ...datasets.epoching.classes import default_classes, split_event
from ...datasets.epoching.plan import Recordings
from ...datasets.formats.recording import Hints
from ...datasets.isolated import PrecutDataset
from ...datasets.loading.catalog import explain_download, open_dataset
from ...datasets.loading.folder import RecordingFolder, paths_by_session, runs_of
from ...datasets.readers import Request
from ..studies.settings import Settings
from .runs import Run, in_test_runs, join_runs
from .subject import LoadedSubject


class Source:
    """A dataset, with the subjects, classes and preprocessing that a study asks of it."""

    def __init__(self, study: Settings, dataset: BaseDataset | None = None) -> None:
        data, self._settings = study.data, study.preprocessing
        hints = Hints(**{field.name: getattr(data, field.name) for field in fields(Hints)})
        window = (self._settings.tmin, self._settings.tmax)
        request = Request(data.options, data.events, *window, data.pattern, hints)
        with warnings.catch_warnings(action="ignore"):
            self.dataset = dataset or open_dataset(data.dataset, request)
        self._data = data
        self.subjects = list(self.dataset.subject_list)
        if data.subjects is not None:
            self.subjects = find_subjects(data.subjects, self.subjects)
        self._class_of = self._choose_classes(was_given=dataset is not None)
        self.classes = sorted(set(self._class_of.values()))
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
        with (
            explain_download(self.name, subject),
            mne.use_log_level("error"),
            warnings.catch_warnings(action="ignore"),
        ):
            runs = list(self._runs(subject))
        if not runs:
            raise ValueError(
                f"Subject {subject} has no trial of {', '.join(self.classes)} in the window."
            )
        trials, notices = join_runs(runs, str(subject))
        self.notices += notices
        X, y = trials.X, trials.labels
        sessions = np.repeat([run.session for run in runs], [len(run.trials.X) for run in runs])
        with file.open("wb") as stream:
            np.save(stream, X)
        digest = hashlib.sha256(X.tobytes())
        digest.update(repr((X.shape, y.tolist(), trials.ch_names, trials.sfreq)).encode())
        # Where sessions begin matters to a model that aligns them, but not what they are called.
        digest.update((sessions[1:] != sessions[:-1]).tobytes())
        is_folder = isinstance(self.dataset, RecordingFolder)
        sources = paths_by_session(self.dataset, subject) if is_folder else {}
        facts = (trials.info, X.shape[2], digest.hexdigest(), in_test_runs(runs), sources)
        return LoadedSubject(str(subject), file, y, sessions, *facts)

    @property
    def tmin(self) -> float:
        """The time of a trial's first sample, in seconds after the cue."""
        if isinstance(self.dataset, PrecutDataset):
            return self._tmin + self.dataset.trial_window.tmin
        return self._tmin + min(self.dataset.interval[0], 0)

    def _choose_classes(self, was_given: bool) -> dict[str, str]:
        """Map each event of the dataset that is used to its class."""
        known, events = list(self.dataset.event_id), self._data.events
        if isinstance(self.dataset, Recordings | BIDSFolder) and not was_given:
            return {event: event for event in known}  # It has chosen among its markers already.
        pairs = [
            (None, e) if e in known else split_event(e) for e in events or default_classes(known)
        ]
        found = [(match_name("event", event, known), name) for name, event in pairs]
        return {event: name or event for event, name in found}

    def _runs(self, subject: Any) -> Iterator[Run]:
        paradigm = MotorImagery(
            n_classes=len(self._class_of),
            events=sorted(self._class_of),
            fmin=self._settings.fmin or None,
            fmax=self._settings.fmax or None,
            tmin=self._tmin,
            tmax=self._tmax,
            resample=self._settings.resample,
            reject_by_annotation=False,
        )
        (pipeline,) = paradigm.make_process_pipelines(self.dataset, return_epochs=True)
        pipeline.steps.insert(1, (StepType.RAW, FunctionTransformer(self._check_band)))
        if self.standardize == "moving":
            pipeline.steps.insert(-1, (StepType.RAW, FunctionTransformer(_standardize_moving)))
        labels = paradigm.make_labels_pipeline(self.dataset, return_epochs=True)
        for session, name, epochs in self._processed(subject, pipeline):
            if epochs is None or not (n_cues := sum(r != ("IGNORED",) for r in epochs.drop_log)):
                continue
            if not len(epochs):
                self.notices.append(
                    f"Subject {subject} loses all {n_cues} trial(s) of a run to the window."
                )
                continue
            if self._data.channels:
                epochs.pick(pick_channels(self._data.channels, epochs.ch_names))
            y = [self._class_of[event] for event in labels.transform(epochs)]
            trials = check_trials(epochs, y, name=f"Subject {subject}")
            X = (trials.X * self.dataset.unit_factor).astype(np.float32)
            yield Run(session, name, replace(trials, X=X), n_cues - len(epochs))

    def _processed(self, subject: Any, pipeline: Any) -> Iterator[tuple[str, str, Any]]:
        """Yield each run's session, name and Epochs, which are None if it has no event."""
        if not isinstance(self.dataset, RecordingFolder):
            for session, runs in self.dataset.get_data([subject], process_pipeline=pipeline)[
                subject
            ].items():
                yield from ((session, name, epochs) for name, epochs in runs.items())
            return
        # A filter takes some cycles of its lowest frequency to settle.
        context = math.ceil(min(max(12 / (self._settings.fmin or 8), 2), 30))
        for session, result in runs_of(self.dataset, subject, context):
            for _, step in pipeline.steps:
                result = apply_step(step, result)
            yield session, "", result

    def _window(self) -> tuple[float, float | None]:
        """Translate the study's times, which count from the cue, into the paradigm's."""
        tmin, tmax = self._settings.tmin, self._settings.tmax
        if not isinstance(self.dataset, PrecutDataset):
            # A paradigm counts from the start of the dataset's interval. That is the cue, unless it
            # lies before the event.
            early = min(self.dataset.interval[0], 0)
            return 0.0 if tmin is None else tmin - early, None if tmax is None else tmax - early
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
