"""What a reader is told, and what it returns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..settings import Data

MAX_BYTES = 4 * 2**30


class NotARecordingError(ValueError):
    """A file that holds something else, such as notes or labels."""


class Marker(NamedTuple):
    """An event, in seconds from the first sample."""

    onset: float
    duration: float
    name: str


@dataclass
class Recording:
    """A continuous signal with markers, or trials with a label each, in the file's own unit."""

    X: np.ndarray  # (n_channels, n_times), or (n_trials, n_channels, n_times)
    sfreq: float
    ch_names: list[str]
    markers: list[Marker]  # for trials, one each
    notes: list[str] = field(default_factory=list)
    has_unit: bool = False  # whether the file claims that these are volts
    tmin: float = 0.0  # of trials
    gaps: Sequence[int] = ()  # samples before which a stretch of the signal is missing
    # Of each trial, where a file holds several.
    subjects: np.ndarray | None = None
    sessions: np.ndarray | None = None
    excluded: dict[str, str] = field(default_factory=dict)  # "bad" or a type, by channel
    has_event_table: bool = False  # whether the markers come from a table of trial types
    parts: Sequence[Path] = ()  # further files that were read as part of it

    @property
    def is_continuous(self) -> bool:
        return self.X.ndim == 2

    @property
    def markers_are_labels(self) -> bool:
        """Whether every marker names a class."""
        return self.has_event_table or not self.is_continuous


def marker_name(value: object) -> str:
    """Spell 1, 1.0 and "1.000000" alike."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    whole = re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0*)?", text)
    return str(int(whole[1])) if whole else text


def labelled_trials(labels: Sequence[object] | np.ndarray) -> list[Marker]:
    """Make the markers of trials that are already cut."""
    return [Marker(0.0, 0.0, marker_name(label)) for label in labels]


def spans(labels: np.ndarray, sfreq: float, restarts: np.ndarray | None = None) -> list[Marker]:
    """Make a marker of each stretch of samples with one label, other than an empty one."""
    is_start = np.r_[True, labels[1:] != labels[:-1]]
    starts = np.flatnonzero(is_start if restarts is None else is_start | restarts)
    lengths = np.diff(starts, append=len(labels))
    found = zip(starts.tolist(), lengths.tolist(), map(marker_name, labels[starts]), strict=True)
    return [Marker(at / sfreq, n / sfreq, name) for at, n, name in found if name not in ("", "nan")]


def numbered_channels(count: int) -> list[str]:
    """Name channels that have no names."""
    return [f"Ch{number}" for number in range(1, count + 1)]


def choose_rate(
    nominal: float | None, measured: float | None, data: Data, notes: list[str]
) -> float:
    """Believe the time stamps where they are far from the rate that was claimed."""
    claimed = nominal or data.sfreq
    if nominal and data.sfreq and not np.isclose(nominal, data.sfreq, rtol=1e-3):
        notes.append(f"--sfreq is not used: the file says {nominal:g} Hz.")
    if measured is None:
        if claimed is None:
            raise ValueError("it does not tell its sampling rate. Add --sfreq, in Hz.")
        return float(claimed)
    if claimed and abs(measured / claimed - 1) < 0.02:
        return float(claimed)
    rate = float(
        round(measured) if abs(round(measured) / measured - 1) < 5e-3 else round(measured, 2)
    )
    instead = f", and not the nominal {claimed:g} Hz" if claimed else ""
    notes.append(f"The rate is taken as {rate:g} Hz, which the time stamps show{instead}.")
    return rate


def measure_rate(stamps: np.ndarray) -> tuple[float, list[int]]:
    """Return the samples a second that time stamps show, and the samples that follow a gap."""
    steps = np.diff(stamps)
    # Amplifiers send samples in packets, so only a long pause is a gap.
    is_gap = (np.abs(steps) > 0.5) & (np.abs(steps) > 10 * np.median(np.abs(steps)))
    seconds = float(steps[~is_gap].sum())
    if not seconds > 0:
        raise ValueError("its time stamps do not increase.")
    return (~is_gap).sum() / seconds, (np.flatnonzero(is_gap) + 1).tolist()


def check_size(n_bytes: float) -> None:
    """Refuse a recording that could hardly be held in memory."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"it holds {n_bytes / 2**30:.1f} GB, and the limit is {MAX_BYTES / 2**30:g} GB. "
            "Split it into runs, or lower its rate."
        )
