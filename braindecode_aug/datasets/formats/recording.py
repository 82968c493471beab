"""The content of a file, and the estimation of its sampling rate and gaps from time stamps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

LONGEST_BRIDGE = 0.02  # A loss of up to this many seconds is interpolated; a longer one is a gap.
_LONGEST_BURST = 1.5  # seconds between two deliveries of samples
_CLOCK_RESET = -0.5  # A step of the time stamps below this many seconds is a reset.
_EARLY_MARKER = 0.1  # seconds by which a marker may precede the end of a gap
MAX_BYTES = 4 * 2**30
# The markers with which EEGLAB, BrainVision and MNE record a discontinuity.
_BREAK = re.compile(r"((bad|edge)[ _])?boundary|edge|new[ _]segment(/.*)?", re.IGNORECASE)
_DROPOUT = "bad_acq_skip"


@dataclass(frozen=True)
class Clock:
    """The time of each sample, and its index after short losses are interpolated."""

    sfreq: float
    times: np.ndarray
    positions: np.ndarray
    after_gaps: np.ndarray  # the samples of the file that follow a gap

    @property
    def n_bridged(self) -> int:
        return int(self.positions[-1]) + 1 - len(self.positions)

    def to_samples(self, times: np.ndarray) -> np.ndarray:
        """Convert times in seconds, shape (n_events,), to fractional sample indices.

        A time within a gap maps to the last sample before the gap, so that its trial is dropped.
        """
        end = self.positions[-1] + 1
        positions = np.interp(times, self.times, self.positions, left=-end, right=end)
        following = np.searchsorted(self.times, times, "right").clip(1, len(self.times) - 1)
        is_late = self.times[following] - times < _EARLY_MARKER
        beside_gap = self.positions[np.where(is_late, following, following - 1)]
        return np.where(np.isin(following, self.after_gaps), beside_gap, positions)


def read_clock(stamps: np.ndarray) -> Clock:
    """Estimate the rate and the gaps from time stamps in seconds, shape (n_times,).

    The stamps may jitter, or arrive in bursts.
    """
    steps = np.diff(stamps)
    is_reset = steps < _CLOCK_RESET
    short_steps = steps[~is_reset & (steps < _LONGEST_BURST)]
    if not (len(short_steps) and (mean_step := short_steps.mean()) > 0):
        raise ValueError("its time stamps are not increasing.")
    times, n_lost = stamps, np.zeros(len(steps), int)
    if period := _exact_period(steps[~is_reset]):
        n_lost = np.rint(steps / period).astype(int) - 1
        is_gap = n_lost > max(1, LONGEST_BRIDGE / period)
    else:
        # The last sample of a burst has the lowest latency, so its stamp is the most accurate.
        is_bursty = np.median(steps) < 0.3 * mean_step
        ends = np.flatnonzero(np.r_[np.abs(steps) > 0.3 * mean_step, True] | ~is_bursty)
        period, is_gap = _noisy_period(np.where(is_reset, mean_step, steps), ends, mean_step)
        samples = np.arange(len(stamps))
        burst_end = ends[np.searchsorted(ends, samples)]
        times = stamps[burst_end] - (burst_end - samples) * period
    is_gap |= is_reset
    positions = np.r_[0, np.cumsum(1 + np.where(is_gap, 0, n_lost))]
    return Clock(1 / period, np.maximum.accumulate(times), positions, np.flatnonzero(is_gap) + 1)


def _exact_period(steps: np.ndarray) -> float | None:
    """Return the sampling period, if the stamps are accurate enough to count lost samples."""
    median_step = np.median(steps)
    if not median_step > 0 or steps.min() < median_step / 2:
        return None
    period = float(steps[steps < 1.5 * median_step].mean())
    multiples = np.rint(steps / period)
    errors, is_loss = np.abs(steps / period - multiples), multiples > 1
    if errors[multiples <= 2].max() > 0.42 or is_loss.mean() > 0.2:
        return None
    # Frequent irregular jumps are not losses: packets were stamped with a wrong nominal rate.
    are_frequent = is_loss.sum() > steps.sum() / 2
    if are_frequent and np.median(errors[is_loss]) > 2 * np.median(errors[~is_loss]) + 0.05:
        return None
    return period


def _noisy_period(
    steps: np.ndarray, ends: np.ndarray, mean_step: float
) -> tuple[float, np.ndarray]:
    """Estimate the sampling period, and mark the steps that are gaps.

    `steps` are the intervals between stamps, shape (n_times - 1,), and `ends` the index of the last
    sample of each burst. The returned mask has the shape of `steps`.

    The lag is the delay of a time stamp relative to a regular clock. Jitter raises and lowers it,
    whereas a loss raises it permanently. So a gap is a lasting rise that exceeds nearly every fall.
    """
    times, is_gap = np.r_[0, np.cumsum(steps)][ends], np.zeros(len(steps), bool)
    if len(ends) < 3:
        return mean_step, steps > _LONGEST_BURST
    seconds, counts = np.diff(times), np.diff(ends)
    stride = int(np.clip(250 / counts.mean(), 1, max(1, len(ends) // 4)))
    slopes = (times[stride:] - times[:-stride]) / (ends[stride:] - ends[:-stride])
    period = float(min(np.median(slopes), mean_step))
    window = max(8, round(1 / (mean_step * counts.mean())))
    for _ in range(5):
        lag = times - ends * period
        min_lag_after = pd.Series(lag[:0:-1]).rolling(window, min_periods=1).min().to_numpy()[::-1]
        rise = min_lag_after - lag[:-1]
        jitter = min(-np.quantile(rise, 0.01), 0.5)
        is_loss = rise > max(jitter, LONGEST_BRIDGE, 1.5 * period)
        if is_loss.all():
            break
        period = float(seconds[~is_loss].sum() / counts[~is_loss].sum())
    is_gap[ends[:-1][is_loss]] = True
    return period, is_gap


class NotARecordingError(ValueError):
    """A file contains something other than EEG, such as notes, features or labels."""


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
    markers: list[Marker]  # one per trial, if the data are epoched
    notes: list[str] = field(default_factory=list)
    has_unit: bool = False  # whether the file claims that these are volts
    tmin: float = 0.0  # the time of a trial's first sample
    excluded: dict[str, str] = field(default_factory=dict)  # "bad" or a type, by channel
    positions: np.ndarray | None = None  # (n_channels, 3), in any frame and unit; NaN if unknown
    has_event_table: bool = False  # whether the markers come from a table of trial types
    missing_labels: str = ""  # a message that explains why it has no labels
    clock: Clock | None = None
    stamped_sfreq: float | None = None  # as estimated from the time stamps
    gaps: list[int] = field(default_factory=list)  # the samples that follow an interruption
    dropouts: list[tuple[int, int]] = field(default_factory=list)  # spans that hold no signal
    # Both have shape (n_trials,), if the file states them for each trial.
    subjects: np.ndarray | None = None
    sessions: np.ndarray | None = None
    session: str = ""  # of this recording, if its file contains several
    parts: Sequence[Path] = ()  # further files that were read as part of it

    @property
    def is_continuous(self) -> bool:
        return self.X.ndim == 2

    @property
    def markers_are_labels(self) -> bool:
        """Whether every marker names a class."""
        return self.has_event_table or not self.is_continuous

    def apply_clock(self, clock: Clock) -> None:
        """Interpolate the short losses that the time stamps show, and record the longer ones as gaps."""
        if clock.n_bridged:
            self.notes.append(f"{clock.n_bridged} lost samples are interpolated.")
            grid = np.arange(clock.positions[-1] + 1)
            self.X = np.array([np.interp(grid, clock.positions, channel) for channel in self.X])
            new_index = np.r_[clock.positions, clock.positions[-1] + 1]
            for i, (start, length, name) in enumerate(self.markers):
                first, stop = new_index[[int(start), int(start + length)]]
                self.markers[i] = Marker(first, stop - first, name)
        self.clock, self.stamped_sfreq = clock, clock.sfreq
        self.gaps += clock.positions[clock.after_gaps].tolist()

    def timed_markers(
        self, onsets: Sequence[float], durations: Sequence[float], names: Sequence[object]
    ) -> list[Marker]:
        """Make markers from events in seconds, by the recording's clock if it has one."""
        sfreq, times = self.sfreq or self.stamped_sfreq or np.nan, np.asarray(onsets, float)
        starts = times * sfreq if self.clock is None else self.clock.to_samples(times)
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
                # EEGLAB puts a boundary between two samples, and gives it the removed length.
                self.gaps.append(first := int(np.ceil(start - 0.25)))
                if name.casefold() == _DROPOUT:
                    self.dropouts.append((max(first, 0), round(start + length)))
        self.markers = events


def marker_name(value: object) -> str:
    """Normalise the name of a marker, so that 1, 1.0 and "1.000000" all become "1"."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    integer = re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0*)?", text)
    return str(int(integer[1])) if integer else text


def labelled_trials(labels: Sequence[object] | np.ndarray) -> list[Marker]:
    """Make one marker per trial of epoched data."""
    return [Marker(0.0, 0.0, marker_name(label)) for label in labels]


def spans(labels: np.ndarray, restarts: Sequence[int] | np.ndarray = ()) -> list[Marker]:
    """Make a marker of each run of equal, non-empty values in `labels`, shape (n_times,).

    A new run also starts at each of the sample indices in `restarts`.
    """
    is_start = np.r_[True, labels[1:] != labels[:-1]]
    is_start[np.asarray(restarts, int)] = True
    starts = np.flatnonzero(is_start)
    lengths = np.diff(starts, append=len(labels))
    markers = map(Marker, starts.tolist(), lengths.tolist(), map(marker_name, labels[starts]))
    return [marker for marker in markers if marker.name not in ("", "nan")]


def numbered_channels(count: int) -> list[str]:
    """Name channels that have no names."""
    return [f"Ch{number}" for number in range(1, count + 1)]


def sole_candidate(names: list[str], key: str, kind: str = "variables") -> str:
    """Return the only candidate, or raise an error that asks the user to set `data.<key>`."""
    if len(names) > 1:
        raise ValueError(
            f"any of the {kind} {', '.join(names)} could be the {key}. "
            f"Choose one, as in --set \"data.{key}='{names[0]}'\"."
        )
    return names[0]


def check_size(n_bytes: float) -> None:
    """Refuse a recording that is unlikely to fit in memory."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"its size is {n_bytes:,.0f} bytes, and the limit is {MAX_BYTES:,} "
            f"({MAX_BYTES / 2**30:g} GB). Split it into runs, or downsample it."
        )
