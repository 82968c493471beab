"""The base class of open datasets, and the matching of channels and lengths across recordings."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._core.arguments import match_name
from ..._core.channels import channel_key, locate_channels, pick_channels
from ..._core.names import find_sessions, find_subjects
from ..._core.timing import same_rate
from ..._core.units import MICROVOLTS_PER_VOLT
from ..epoching.classes import default_classes, split_event
from ..settings import Data, Preprocessing


class AboveNyquistError(ValueError):
    """A filter's cutoff is at or above the recording's Nyquist frequency."""


class TrialWindow(NamedTuple):
    """The rate of trials, the time of their first sample after the cue, and their length."""

    sfreq: float
    tmin: float
    n_times: int


@dataclass(frozen=True)
class SubjectTrials:
    """The filtered trials of one subject."""

    X: np.ndarray  # float32 of shape (n_trials, n_channels, n_times), in microvolts
    y: np.ndarray
    sessions: np.ndarray
    info: mne.Info
    in_test_run: np.ndarray  # Some datasets keep their split in the runs of one session.
    files: dict[str, list[str]] = field(default_factory=dict)  # of each session

    def select(self, rows: np.ndarray) -> "SubjectTrials":
        """Return some of the trials."""
        columns = ("X", "y", "sessions", "in_test_run")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def in_sessions(self, wanted: Sequence[str] | None) -> np.ndarray:
        """Mark the trials of the wanted sessions, or all trials if none is named."""
        known = list(dict.fromkeys(self.sessions.tolist()))
        return np.isin(self.sessions, find_sessions(wanted or [], known) or known)


class Source(ABC):
    """A dataset, with the subjects, classes and preprocessing that were asked of it."""

    is_simulated = False
    can_download = False
    task_end: float | None = None  # in seconds after the cue, if that is known

    def __init__(
        self,
        name: str,
        subjects: Sequence[Any],
        class_of: Mapping[str, str],
        data: Data,
        preprocessing: Preprocessing,
        is_continuous: bool,
    ) -> None:
        self.name, self.class_of = name, class_of
        self.data, self.preprocessing = data, preprocessing
        self.subjects = find_subjects(data.subjects, subjects) if data.subjects else list(subjects)
        self.classes = sorted(set(class_of.values()))
        self.events = list(class_of)  # all that could be asked for, where that is known
        if len(self.classes) < 2:
            raise ValueError(f"A benchmark needs two classes, but {name} has only {self.classes}.")
        self.tmin = 0.0  # the time of a trial's first sample, in seconds after the cue
        self.marker_counts = Counter[str]()
        self.notices: list[str] = []
        self.standardize = preprocessing.standardize
        if self.standardize == "moving" and not is_continuous:
            self.standardize = "channel"
            self.notices.append(
                "Moving standardisation needs a continuous signal. These trials are standardised "
                "by each channel's mean and standard deviation in the training set instead."
            )

    @abstractmethod
    def load(self, subject: Any) -> SubjectTrials:
        """Read and preprocess the trials of one subject."""

    def download_notice(self, n_subjects: int | None = None) -> str | None:
        """Estimate the download for `n_subjects`, by default all; None if nothing is downloaded."""
        return None

    def check_band(self, sfreq: float) -> None:
        """Refuse a filter that reaches above the Nyquist frequency."""
        sfreq = min(sfreq, self.preprocessing.resample or np.inf)
        if (top := max(self.preprocessing.fmax, self.preprocessing.fmin)) >= sfreq / 2:
            raise AboveNyquistError(
                f"The filter reaches {top:g} Hz, but at a sampling rate of {sfreq:g} Hz it must stay "
                f"below the Nyquist frequency of {sfreq / 2:g} Hz. Lower fmax."
            )

    def span_within(self, window: TrialWindow) -> tuple[float, float]:
        """Return tmin and tmax in seconds from the first sample of data that is already epoched."""
        tmin, tmax = self.preprocessing.tmin, self.preprocessing.tmax
        start, length, step = window.tmin, (window.n_times - 1) / window.sfreq, 1 / window.sfreq
        first = 0.0 if tmin is None else tmin - start
        last = length if tmax is None else tmax - start
        if first < -0.51 * step or last > length + 1.5 * step or first >= length:
            raise ValueError(
                f"The study asks for {first + start:g} to {last + start:g} s, but the trials of "
                f"{self.name} run from {start:g} to {start + length:g} s. Change tmin and tmax."
            )
        return max(first, 0.0), min(last, length)


def classes_among(known: Iterable[str], events: Sequence[str] | None) -> dict[str, str]:
    """Map each event of a MOABB dataset that the user asks for to its class."""
    known = list(known)
    pairs = [(None, e) if e in known else split_event(e) for e in events or default_classes(known)]
    matched = [(match_name("event", event, known), name) for name, event in pairs]
    return {event: name or event for event, name in matched}


def standardize_moving(volts: np.ndarray) -> np.ndarray:
    """Apply braindecode's exponential moving standardisation to (n_channels, n_times).

    The result is scaled such that one standard deviation is 1 µV.
    """
    from braindecode.preprocessing import exponential_moving_standardize  # slow to import

    standard = exponential_moving_standardize(volts * MICROVOLTS_PER_VOLT, init_block_size=1000)
    return standard / MICROVOLTS_PER_VOLT


def common_channels(
    recordings: Sequence[tuple[str, Sequence[str]]], advice: str = ""
) -> tuple[list[str], dict[str, str]]:
    """Intersect the channels of named recordings, in the order that most of them have.

    Also returns each channel that is lost, with the first recording that lacks it. `advice` ends
    the error for recordings that share no channel.
    """
    common = list(Counter(tuple(ch_names) for _, ch_names in recordings).most_common(1)[0][0])
    by_key = {channel_key(channel): channel for _, ch_names in recordings for channel in ch_names}
    seen, lost = list(by_key.values()), dict[str, str]()
    for name, ch_names in recordings:
        if not (common := list(locate_channels(common, ch_names))):
            raise ValueError(
                f"{name} has no good EEG channel in common with the others. "
                f"Its good EEG channels: {', '.join(ch_names) or 'none'}. {advice}".strip()
            )
        present = locate_channels(seen, ch_names)
        lost |= {channel: lost.get(channel, name) for channel in seen if channel not in present}
    return common, lost


def limiting_recordings(recordings: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Return the few recordings that remove half or more of the channels from the intersection."""
    keys = [(name, set(map(channel_key, present))) for name, present in recordings]
    counts = Counter(key for _, present in keys for key in present)
    usual = {key for key, count in counts.items() if 2 * count >= len(keys)}
    n_shared = sum(counts[key] == len(keys) for key in usual)
    # Recordings are accepted from the most complete on, while more than half of the channels remain.
    limiting, lost = [], set[str]()
    for name, present in sorted(keys, key=lambda one: len(usual - one[1])):
        if 2 * len(lost | (usual - present)) >= len(usual) > n_shared:
            limiting.append(name)
        else:
            lost |= usual - present
    return list(dict.fromkeys(limiting)) if len(limiting) < len(keys) else []


def join_trials(
    parts: Sequence[tuple[str, SubjectTrials]], what: str, notices: list[str]
) -> SubjectTrials:
    """Concatenate named sets of trials, cropped to their common channels and length.

    `what` describes the parts in messages, as in "sessions of subject 1".
    """
    common, lost = common_channels([(name, part.info["ch_names"]) for name, part in parts])
    if not (n_times := common_length((part.info["sfreq"], part.X.shape[2]) for _, part in parts)):
        raise ValueError(
            f"The {what} differ in their sampling rate. Set resample (preprocessing.resample in a study)."
        )
    if lost:
        notices.append(
            f"Only the {len(common)} channels that all {what} have are used. Left out, as bad or "
            f"absent in some: {', '.join(lost)}."
        )
    trials = [part for _, part in parts]
    picks = [pick_channels(common, part.info["ch_names"]) for part in trials]
    signals = [part.X[:, rows, :n_times] for part, rows in zip(trials, picks, strict=True)]
    return SubjectTrials(
        np.concatenate(signals),
        np.concatenate([part.y for part in trials]),
        np.concatenate([part.sessions for part in trials]),
        mne.pick_info(trials[0].info, picks[0]),
        np.concatenate([part.in_test_run for part in trials]),
    )


def common_length(shapes: Iterable[tuple[float, int]]) -> int | None:
    """Return the length to crop trials to, given each recording's rate and number of samples.

    One window that is resampled from different rates can be rounded to different lengths. Returns
    None for trials that differ by more than that, or in their rate.
    """
    rates, lengths = zip(*shapes, strict=True)
    tolerance = max(2, rates[0] / 50)
    is_compatible = same_rate(min(rates), max(rates)) and max(lengths) - min(lengths) <= tolerance
    return min(lengths) if is_compatible else None
