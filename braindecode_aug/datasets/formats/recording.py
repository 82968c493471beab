"""What a reader returns: the raw content of a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .clock import Clock

MAX_BYTES = 4 * 2**30
# As EEGLAB, BrainVision and MNE mark the place where a recording was interrupted.
_BREAK = re.compile(r"((bad|edge)[ _])?boundary|edge|new[ _]segment(/.*)?", re.IGNORECASE)
_DROPOUT = "bad_acq_skip"


class NotARecordingError(ValueError):
    """A file that holds something else, such as notes, features or labels."""


class Marker(NamedTuple):
    """An event, in samples from the start of the signal."""

    start: float
    length: float
    name: str


@dataclass
class Recording:
    """A continuous signal with markers, or trials with a label each, in the file's own unit."""

    X: np.ndarray  # (n_channels, n_times), or (n_trials, n_channels, n_times)
    sfreq: float | None  # as the file states it
    ch_names: list[str]
    markers: list[Marker]  # for trials, one each
    notes: list[str] = field(default_factory=list)
    has_unit: bool = False  # whether the file claims that these are volts
    tmin: float = 0.0  # of trials
    excluded: dict[str, str] = field(default_factory=dict)  # "bad" or a type, by channel
    positions: np.ndarray | None = None  # (n_channels, 3), in any frame and unit; NaN if unknown
    has_event_table: bool = False  # whether the markers come from a table of trial types
    missing_labels: str = ""  # why it has no labels, in words for the user
    clock: Clock | None = None
    stamped_sfreq: float | None = None  # as the time stamps show it
    gaps: list[int] = field(default_factory=list)  # the samples that follow an interruption
    dropouts: list[tuple[int, int]] = field(default_factory=list)  # spans that hold no signal
    # Of each trial, where a file holds several.
    subjects: np.ndarray | None = None
    sessions: np.ndarray | None = None
    session: str = ""  # of the whole, where a file holds several recordings
    parts: Sequence[Path] = ()  # further files that were read as part of it

    @property
    def is_continuous(self) -> bool:
        return self.X.ndim == 2

    @property
    def markers_are_labels(self) -> bool:
        """Whether every marker names a class."""
        return self.has_event_table or not self.is_continuous

    def follow(self, clock: Clock) -> None:
        """Fill the short losses that time stamps show, and record the gaps."""
        if clock.n_bridged:
            self.notes.append(f"{clock.n_bridged} lost samples are interpolated.")
            moved = np.r_[clock.positions, clock.positions[-1] + 1]
            ends = (moved[[int(start), int(start + n)]] for start, n, _ in self.markers)
            self.markers = [
                Marker(start, stop - start, old.name)
                for (start, stop), old in zip(ends, self.markers, strict=True)
            ]
        self.X, self.clock, self.stamped_sfreq = clock.bridge(self.X), clock, clock.sfreq
        self.gaps += clock.positions[clock.after_gaps].tolist()

    def timed_markers(
        self, onsets: Sequence[float], durations: Sequence[float], names: Sequence[object]
    ) -> list[Marker]:
        """Make markers from events in seconds, by the recording's clock if it has one."""
        sfreq, times = self.sfreq or self.stamped_sfreq or np.nan, np.asarray(onsets, float)
        starts = times * sfreq if self.clock is None else self.clock.place(times)
        lengths = np.asarray(durations, float) * sfreq
        return list(map(Marker, starts.tolist(), lengths.tolist(), map(marker_name, names)))

    def separate_breaks(self) -> None:
        """Turn the markers of interruptions into gaps and dropouts."""
        if not self.is_continuous:
            return
        events = []
        for start, length, name in self.markers:
            if not (name.casefold() == _DROPOUT or _BREAK.fullmatch(name)):
                events.append(Marker(start, length, name))
            elif np.isfinite(start):
                # EEGLAB puts a boundary between two samples, and its length is what was removed.
                self.gaps.append(first := int(np.ceil(start - 0.25)))
                if name.casefold() == _DROPOUT:
                    self.dropouts.append((max(first, 0), round(start + length)))
        self.markers = events


def marker_name(value: object) -> str:
    """Spell 1, 1.0 and "1.000000" alike."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    whole = re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0*)?", text)
    return str(int(whole[1])) if whole else text


def labelled_trials(labels: Sequence[object] | np.ndarray) -> list[Marker]:
    """Make the markers of trials that are already cut."""
    return [Marker(0.0, 0.0, marker_name(label)) for label in labels]


def spans(labels: np.ndarray, restarts: Sequence[int] | np.ndarray = ()) -> list[Marker]:
    """Make a marker of each stretch of samples with one label, other than an empty one."""
    is_start = np.r_[True, labels[1:] != labels[:-1]]
    is_start[np.asarray(restarts, int)] = True
    starts = np.flatnonzero(is_start)
    lengths = np.diff(starts, append=len(labels))
    found = map(Marker, starts.tolist(), lengths.tolist(), map(marker_name, labels[starts]))
    return [marker for marker in found if marker.name not in ("", "nan")]


def numbered_channels(count: int) -> list[str]:
    """Name channels that have no names."""
    return [f"Ch{number}" for number in range(1, count + 1)]


def check_size(n_bytes: float) -> None:
    """Refuse a recording that could hardly be held in memory."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"it holds {n_bytes:,.0f} bytes, and the limit is {MAX_BYTES:,} "
            f"({MAX_BYTES / 2**30:g} GB). Split it into runs, or lower its rate."
        )
