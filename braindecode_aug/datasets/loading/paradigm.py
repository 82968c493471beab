"""Download the subjects of a MOABB dataset, and load them through its motor-imagery paradigm."""

import copy
import errno
import math
import socket
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne
import numpy as np
from moabb.datasets.base import BaseDataset
from moabb.datasets.bids_interface import StepType
from moabb.paradigms import MotorImagery
from sklearn.preprocessing import FunctionTransformer

from ..._core.channels import pick_channels
from ..._core.timing import timed_from_cue
from ..._core.trials import check_trials
from ..settings import Data, Preprocessing
from .source import Source, SubjectTrials, classes_among, join_trials, standardize_moving

_DOWNLOADERS = ("requests", "urllib", "httpx", "moabb.datasets.download")
_GUESSED_NAMES = ("BNCI2014-002",)


def _get_sessions(dataset: Any, subject: Any, pipeline: Any) -> dict[str, dict[str, Any]]:
    """Return the Epochs of each session and run of a subject, downloading only missing files.

    By default MOABB first fetches its mirror's copy, even of files that are there. Here the mirror is
    used only if the dataset's own host fails while the network is up, or if the user has chosen it.
    """
    from moabb.utils import get_download_provider

    provider = get_download_provider()
    if provider != "nemar" and getattr(dataset, "nemar_id", None) is not None:
        direct = copy.copy(dataset)
        direct._prefetch_nemar_sourcedata = lambda *_, **__: None
        try:
            return direct.get_data([subject], process_pipeline=pipeline)[subject]
        except OSError as error:
            is_download = type(error).__module__.startswith(_DOWNLOADERS)
            if provider == "upstream" or not is_download or _is_offline(error):
                raise
    return dataset.get_data([subject], process_pipeline=pipeline)[subject]


def _is_offline(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, socket.gaierror) or getattr(error, "errno", None) == errno.ENETUNREACH:
            return True
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def explain_download(name: str, subject: Any) -> Iterator[None]:
    """Turn a failed download into an error that says which file to put where."""
    try:
        yield
    except Exception as error:
        if isinstance(error, AttributeError) and "accept=True" in str(error):
            raise ValueError(
                f"{name} has a licence that you must accept before it is downloaded. Read it on the "
                "dataset's page, and add --set data.options.accept=true."
            ) from None
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS):
            raise OSError(
                f"Could not store {name} in {mne.get_config('MNE_DATA', '~/mne_data')}: {error}. "
                "Set MNE_DATA to a writable folder with enough free space."
            ) from error
        # MOABB's errors name neither the URL nor the path, so read them from its download call.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        calls = [frame.f_locals for frame in frames if frame.f_code.co_name == "data_dl"]
        if calls and "destination" in calls[-1]:
            what, where = calls[-1]["url"], calls[-1]["destination"]
        elif type(error).__module__.startswith(_DOWNLOADERS):
            what, where = "its files", mne.get_config("MNE_DATA", "~/mne_data")
        else:
            raise
        raise ConnectionError(
            f"Could not download subject {subject} of {name} ({type(error).__name__}). Fetch "
            f"{what} on a machine with a network and save it as {where}, or set MNE_DATA to a "
            "folder that already holds the dataset."
        ) from error


class MoabbSource(Source):
    """The trials of a MOABB dataset."""

    def __init__(self, dataset: BaseDataset, data: Data, preprocessing: Preprocessing) -> None:
        self.dataset, window = dataset, getattr(dataset, "trial_window", None)
        self.is_simulated = dataset.code.startswith("SimulatedMotorImagery")
        name = "simulated" if self.is_simulated else dataset.code
        class_of = classes_among(dataset.event_id, data.events)
        super().__init__(name, dataset.subject_list, class_of, data, preprocessing, window is None)
        self.can_download = type(dataset).__module__.startswith("moabb.")
        self.events = list(dataset.event_id)
        # A paradigm counts time from the start of the dataset's interval. That is the cue, unless
        # the interval starts before the event or the trials are already cut.
        if window is None:
            origin, tmin, tmax = min(dataset.interval[0], 0), preprocessing.tmin, preprocessing.tmax
            self._start = 0.0 if tmin is None else tmin - origin
            self._end = None if tmax is None else tmax - origin
            self.task_end = dataset.interval[1] - max(dataset.interval[0], 0)
        else:
            origin, (self._start, self._end) = window.tmin, self.span_within(window)
        self.tmin = origin + self._start
        if dataset.code in _GUESSED_NAMES:
            self.notices.append(
                f"The channel names of {name} are MOABB's guess, since its files have none. The "
                "simulation, mirroring, the band-power ratio and donors rely on those names."
            )

    def download_notice(self, n_subjects: int | None = None) -> str | None:
        """Estimate how much MOABB will fetch, from its summary of the dataset."""
        if not self.can_download:
            return None
        n_subjects = n_subjects or len(self.subjects)
        what = f"{n_subjects} subject(s) of {self.name} are downloaded unless already on disk"
        try:
            table = self.dataset._summary_table
            factors = ("#Chan", "Freq (Hz)", "#Trials / class", "Trials length (s)")
            # Pauses last about as long as trials, and a file takes 2 to 8 bytes for a sample.
            per_class = math.prod(float(table[key]) for key in factors)
            n_values = 2 * n_subjects * len(self.classes) * per_class
            low, high = 2e-6 * n_values, 8e-6 * n_values * float(table["#Sessions"])
        except (AttributeError, KeyError, TypeError, ValueError):
            return f"{what}. Their size is unknown."
        return f"{what}: roughly {float(f'{low:.1g}'):,.0f} to {float(f'{high:.1g}'):,.0f} MB."

    def load(self, subject: Any) -> SubjectTrials:
        with (
            explain_download(self.name, subject),
            mne.use_log_level("error"),
            warnings.catch_warnings(action="ignore"),
        ):
            # Keep MOABB's warning that it has to download the whole dataset for one subject.
            warnings.filterwarnings("always", ".*download.* (whole|entire)")
            runs = list(self._runs(subject))
        if not runs:
            raise ValueError(f"Subject {subject} has no trial of {self.classes} in the window.")
        trials = join_trials(runs, f"sessions of subject {subject}", self.notices)
        timed_from_cue(trials.info, self.tmin)
        return trials

    def _runs(self, subject: Any) -> Iterator[tuple[str, SubjectTrials]]:
        """Yield the filtered trials of each run, with a name for messages."""
        paradigm = MotorImagery(
            n_classes=len(self.class_of),
            events=sorted(self.class_of),
            fmin=self.preprocessing.fmin or None,
            fmax=self.preprocessing.fmax or None,
            tmin=self._start,
            tmax=self._end,
            resample=self.preprocessing.resample,
            reject_by_annotation=False,
        )
        (pipeline,) = paradigm.make_process_pipelines(self.dataset, return_epochs=True)
        pipeline.steps.insert(1, (StepType.RAW, FunctionTransformer(self._check_rate)))
        if self.standardize == "moving":
            pipeline.steps.insert(-1, (StepType.RAW, FunctionTransformer(_standardize_raw)))
        labels = paradigm.make_labels_pipeline(self.dataset, return_epochs=True)
        sessions = _get_sessions(self.dataset, subject, pipeline)
        runs = [(s, *run) for s in sessions for run in sessions[s].items() if run[1] is not None]
        trained = {s for s, name, epochs in runs if "train" in name.casefold() and len(epochs)}
        n_dropped = 0
        for session, name, epochs in runs:
            n_cues = sum(reason != ("IGNORED",) for reason in epochs.drop_log)
            if n_cues and not len(epochs):
                self.notices.append(
                    f"Subject {subject} loses all {n_cues} trial(s) of a run: none fits the window."
                )
            if not len(epochs):
                continue
            n_dropped += n_cues - len(epochs)
            if self.data.channels:
                epochs.pick(pick_channels(self.data.channels, epochs.ch_names))
            y = [self.class_of[event] for event in labels.transform(epochs)]
            checked = check_trials(epochs, y, name=f"Subject {subject}")
            X = (checked.X * self.dataset.unit_factor).astype(np.float32)
            is_test = np.full(len(X), "test" in name.casefold() and session in trained)
            run = SubjectTrials(X, checked.labels, np.full(len(X), session), checked.info, is_test)
            yield f"Session {session} of subject {subject}", run
        if n_dropped:
            self.notices.append(
                f"Subject {subject} loses {n_dropped} trial(s) that run past the end of a recording or "
                "share their first sample. A shorter window, by tmin and tmax, may keep them."
            )

    def _check_rate(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        self.check_band(raw.info["sfreq"])
        return raw


def _standardize_raw(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    return raw.load_data().apply_function(standardize_moving, picks="eeg", channel_wise=False)
