"""Donors' trials: read once, shared by all copies of a transform, and matched to a subject."""

import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import mne
import numpy as np
from scipy.signal import resample
from torch.utils.data import Dataset

from ..._core.archive import refuse_code
from ..._core.channels import channel_key
from ..._core.electrodes import Electrodes, overriding_positions
from ..._core.names import is_name
from ..._core.trials import Trials, check_trials


@dataclass(frozen=True)
class TargetFormat:
    """The classes, channels, rate and length of the trials to which donors are converted."""

    classes: tuple[Any, ...]
    n_channels: int
    n_times: int
    electrodes: Electrodes | None
    sfreq: float | None
    tmin: float | None = None
    class_names: tuple[str, ...] | None = None
    cue: float = 0.0  # a guess of the cue's time, on the axis of `tmin`


@dataclass(frozen=True, eq=False)
class Donor:
    """One subject's trials."""

    name: str
    X: np.ndarray
    labels: np.ndarray
    codes: np.ndarray | None  # the event codes of named labels
    sessions: np.ndarray
    ch_names: list[str] | None
    sfreq: float | None
    tmin: float | None = None
    cue: float = 0.0  # a guess of the cue's time, on the axis of `tmin`
    positions: np.ndarray | None = None  # if the names are not those of the 10-05 system

    @classmethod
    def of(cls, name: str, trials: Trials, codes: np.ndarray | None = None) -> Self:
        """Make a donor from one subject's labelled trials."""
        X, sessions = np.ascontiguousarray(trials.X, np.float32), np.zeros(len(trials), int)
        if trials.sessions is not None:
            sessions = np.unique(trials.sessions.astype(str), return_inverse=True)[1]
        metadata = (trials.ch_names, trials.sfreq, trials.tmin, trials.cue)
        positions = overriding_positions(trials.info)
        return cls(name, X, trials.labels, codes, sessions, *metadata, positions)

    @property
    def names(self) -> np.ndarray | None:
        """The class name of each trial, if the labels are names."""
        return self.labels if is_name(self.labels.tolist()[0]) else None

    @property
    def numbers(self) -> np.ndarray | None:
        """The event code or else the integer label of each trial, if there is one."""
        return self.labels.astype(int) if self.codes is None and self.names is None else self.codes

    def matched(
        self, target: TargetFormat, y: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the trials and class indices of each session, in the subject's format."""
        picks, window = self._picks(target), self._window(target)
        sessions = [(self.sessions == name) & (y >= 0) for name in np.unique(self.sessions)]
        # Whitening a session that lacks a class would remove the contrast between the others.
        if any(len(np.unique(y[rows])) < len(target.classes) for rows in sessions):
            sessions = [y >= 0]
        for rows in sessions:
            X = self.X[rows, :, window][:, picks]
            X = X - X.mean(axis=2, keepdims=True)
            if X.shape[2] != target.n_times:
                X = resample(X, target.n_times, axis=2)
            yield X, y[rows]

    def _picks(self, target: TargetFormat) -> list[int]:
        if (wanted := target.electrodes) is None or self.ch_names is None:
            if self.X.shape[1] != target.n_channels:
                raise ValueError(
                    f"{self.name} has {self.X.shape[1]} channels and the subject {target.n_channels}. "
                    "To match them by name, give both as Epochs."
                )
            return list(range(target.n_channels))
        indices = wanted.locate_in(Electrodes.named(self.ch_names, self.positions))
        if missing := [name for name in wanted.names if name not in indices]:
            raise ValueError(
                f"{self.name} lacks the channels {', '.join(missing)}. Drop them from the "
                "subject's trials, or read the donors with load_donors, which interpolates them."
            )
        return [indices[name] for name in wanted.names]

    def _window(self, target: TargetFormat) -> slice:
        """Return the samples that cover the subject's window after the cue."""
        n_times = self.X.shape[2]
        if target.sfreq is None or self.sfreq is None:
            if abs(n_times - target.n_times) > 1:
                raise ValueError(
                    f"The trial length of {self.name} is {n_times} samples and the subject's "
                    f"{target.n_times}. Crop them to one window; to resample, give both as Epochs."
                )
            return slice(None)
        donor_duration, duration = n_times / self.sfreq, target.n_times / target.sfreq
        tolerance = 1.5 / min(self.sfreq, target.sfreq)
        offset = None
        if target.tmin is not None and self.tmin is not None:
            offset = (target.tmin - target.cue) - (self.tmin - self.cue)
            if target.cue != self.cue:
                warnings.warn(
                    f"The cue is taken to be at {self.cue:g} s in the donors' trials and at "
                    f"{target.cue:g} s in the subject's, since MOABB's Epochs count from before it. If "
                    "that is wrong, put it at 0 with Epochs.shift_time, or state the subject's cue.",
                    stacklevel=2,
                )
        if abs(donor_duration - duration) <= tolerance and abs(offset or 0) <= tolerance:
            return slice(None)
        latest_end = donor_duration + tolerance
        if offset is not None and offset >= -tolerance and offset + duration <= latest_end:
            first = max(0, round(offset * self.sfreq))
            return slice(first, first + round(duration * self.sfreq))
        starts = ""
        if offset is not None and self.tmin is not None:
            start = self.tmin - self.cue
            starts = f" They start {start:g} s and {start + offset:g} s after the cue."
        raise ValueError(
            f"The trial length of {self.name} is {donor_duration:g} s ({n_times} samples) and the "
            f"subject's {duration:g} s ({target.n_times} samples).{starts} Crop both to one window. If "
            "their times count from different events, as MOABB's can, use Epochs.shift_time."
        )


class Donors:
    """An immutable set of donors, which copies of a transform share."""

    band: tuple[float, float] | None = None  # the pass band of all donors, if it is known

    def __init__(self, people: list[Donor]) -> None:
        self.people = people
        self.prepared: dict[Any, Any] = {}  # a cache of the latest preprocessed form

    @classmethod
    def of(cls, donors: Any) -> Self:
        """Read Epochs, a dataset, a pair (X, y), or a list of those."""
        if isinstance(donors, cls):
            return donors
        items = {"donors": donors}
        if isinstance(donors, list | tuple) and not _is_pair(donors):
            items = {f"donors[{i}]": item for i, item in enumerate(donors)}
        if not items:
            raise ValueError("donors is empty. Give the trials of at least one other subject.")
        return cls([person for name, item in items.items() for person in _people_in(item, name)])

    def check_channel_orders(self, target: TargetFormat) -> None:
        """Raise or warn if unnamed channels are ambiguous, because the named ones differ in order."""
        named = [(donor.name, donor.ch_names) for donor in self.people if donor.ch_names]
        if target.electrodes is not None:
            named.insert(0, ("the subject", list(target.electrodes.names)))
        orders = [(name, list(map(channel_key, ch_names))) for name, ch_names in named]
        others = [name for name, order in orders if order != orders[0][1]]
        if others and target.electrodes is None:
            first = named[0][0]
            raise ValueError(
                f"The channels of {others[0]} differ from those of {first} or in their order, and the "
                "subject's have no names to match them by. Give the subject's trials as Epochs."
            )
        if others and (unnamed := [donor.name for donor in self.people if not donor.ch_names]):
            warnings.warn(
                f"{unnamed[0]} has no channel names, and is taken to have the subject's order, although "
                f"{others[0]} has another. Give it as Epochs.",
                stacklevel=2,
            )

    @classmethod
    def from_plain(cls, plain: list[dict[str, Any]]) -> Self:
        """Undo :func:`describe_donors`."""
        return cls([Donor(**donor) for donor in plain])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"people": self.people, "prepared": {}}

    def __repr__(self) -> str:
        # MOABB keys its stored scores on this text, so other donors must change it.
        n_trials = sum(len(donor.X) for donor in self.people)
        return f"<{len(self.people)} donors, {n_trials} trials, {self._checksum:08x}>"

    @cached_property
    def _checksum(self) -> int:
        checksum = 0
        for donor in self.people:
            metadata = [np.asarray(getattr(donor, f.name)).tolist() for f in fields(Donor)[2:]]
            checksum = zlib.crc32(repr(metadata).encode(), checksum)
            checksum = zlib.crc32(np.ascontiguousarray(donor.X).data, checksum)
        return checksum


def describe_donors(value: Any) -> list[Any]:
    """Convert donors to text, numbers and arrays. No other object can be saved as a setting."""
    if not isinstance(value, Donors):
        refuse_code(value)
    return [[{f.name: getattr(donor, f.name) for f in fields(Donor)} for donor in value.people]]


def _people_in(item: Any, name: str) -> Iterator[Donor]:
    source, y = item if _is_pair(item) else (item, None)
    if y is None and not isinstance(source, mne.BaseEpochs | Dataset):
        raise TypeError(
            f"{name} must be Epochs, a braindecode dataset, a pair (X, y) or a list of those, "
            f"got {type(source).__name__}."
        )
    trials = check_trials(source, y, name=name)
    labels, codes, names = trials.labels, None, trials.class_names
    if isinstance(source, mne.BaseEpochs) and y is None:
        codes = source.events[:, 2]
    elif (names or y is None) and trials.event_names is not None and labels.dtype.kind in "iub":
        labels, codes = trials.event_names, labels
    subjects = np.zeros(len(trials)) if trials.subjects is None else trials.subjects
    for subject in np.unique(subjects):
        title = name if trials.subjects is None else f"Subject {subject} of {name}"
        rows = subjects == subject
        yield Donor.of(
            title, replace(trials, y=labels)[rows], None if codes is None else codes[rows]
        )


def _is_pair(item: Any) -> bool:
    if not isinstance(item, tuple) or len(item) != 2:
        return False
    return not isinstance(item[1], mne.BaseEpochs | Dataset | tuple) and np.ndim(item[1]) == 1
