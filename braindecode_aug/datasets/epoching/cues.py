"""Decide which cues of a continuous signal start a trial, and how long trials last."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..settings import Preprocessing
from .outline import Outline

DEFAULT_SECONDS = 4.0
MIN_TRIAL_SECONDS = 2.0  # A shorter marker is only a cue, and the imagery continues after it.


class Cue(NamedTuple):
    """A marker of a class, in seconds from the start of the signal."""

    onset: float
    duration: float
    name: str  # of the class
    row: int = 0  # its position among the recording's markers


def usable_cues(cues: Sequence[Cue], outline: Outline, repeated: str | None) -> list[Cue]:
    """Return the cues that lie in the recording, in order and one for each trial."""
    n_samples = outline.recording.X.shape[-1]
    inside = sorted(cue for cue in cues if -0.5 <= cue.onset * outline.sfreq <= n_samples - 0.5)
    if len(inside) < len(cues):
        outline.notes.append(
            f"It has {len(cues) - len(inside)} events outside the recording or without an onset, "
            f"which are left out.{'' if inside else ' Onsets must be in seconds.'}"
        )
    unique = without_repeats(inside, repeated)
    if len(unique) < len(inside):
        used, other = ("last", "first") if repeated == "last" else ("first", "last")
        outline.notes.append(
            f"{len(inside) - len(unique)} markers are repeats within a trial, and the {used} is used "
            f"(--set \"data.repeated='{other}'\" uses the {other}, and 'all' makes each a trial)."
        )
    return unique


def without_repeats(cues: Sequence[Cue], repeated: str | None = None) -> list[Cue]:
    """Keep one marker per trial where it was sent repeatedly. `cues` must be sorted by onset."""
    if len(cues) < 2 or repeated == "all":
        return list(cues)
    if _come_in_pairs(cues, is_expected=repeated is not None):
        cues = cues[1::2] if repeated == "last" else cues[::2]
    # The usual trial spacing is measured between cues of different classes.
    changes = [b.onset - a.onset for a, b in pairwise(cues) if a.name != b.name]
    upper_quartile = np.quantile(np.diff([cue.onset for cue in cues]), 0.75, method="higher")
    max_delay = 0.8 * min(_lowest_decile(changes), upper_quartile, DEFAULT_SECONDS)
    trials = [[cues[0]]]
    for cue in cues[1:]:
        if cue.name == trials[-1][0].name and cue.onset - trials[-1][0].onset < max_delay:
            trials[-1].append(cue)
        else:
            trials.append([cue])
    return [markers[-1 if repeated == "last" else 0] for markers in trials]


def _lowest_decile(values: Sequence[float]) -> float:
    return float(np.quantile(values, 0.1, method="lower")) if values else np.inf


def _come_in_pairs(cues: Sequence[Cue], is_expected: bool) -> bool:
    """Return whether each trial has its marker twice, as at its start and at its end."""
    pairs = list(zip(cues[::2], cues[1::2], strict=False))
    if len({cue.name for cue in cues}) < 2 or any(a.name != b.name for a, b in pairs):
        return False
    if is_expected:
        return len(pairs) > 1
    if len(cues) < 16 or min(second.duration for _, second in pairs) >= MIN_TRIAL_SECONDS:
        return False
    # A protocol may also present each class twice in a row, but then the intervals are equal.
    gaps = np.diff([cue.onset for cue in cues])
    within, between = np.median(gaps[::2]), np.median(gaps[1::2])
    return bool(abs(within - between) > 0.05 * max(within, between))


def timings(cues: Sequence[Cue], outline: Outline) -> tuple[list[float], float]:
    """Return the cues' durations, and a low quantile of the time from one cue to the next.

    Intervals that a gap has shortened are ignored, unless no others are left.
    """
    onsets, durations = np.array([cue[:2] for cue in cues]).T
    starts, stops = np.rint(np.array([onsets, onsets + durations]) * outline.sfreq)
    is_intact = outline.is_intact(starts, stops)
    intervals = np.diff(onsets)
    intact = intervals[outline.is_intact(starts[:-1], starts[1:])]
    return (
        (durations[is_intact] if is_intact.any() else durations).tolist(),
        _lowest_decile((intact if len(intact) else intervals).tolist()),
    )


def trial_seconds(
    recordings: Sequence[tuple[list[float], float]], window: Preprocessing, rule: str | None
) -> tuple[float, list[str]]:
    """Decide from each recording's `timings` how long after its cue a trial ends, with any notes."""
    if not recordings:
        return 0.0, []
    durations = [duration for of_recording, _ in recordings for duration in of_recording]
    interval = min(interval for _, interval in recordings)
    if window.tmax is not None:
        overlap = [f"Trials overlap: their cues are only {interval:g} s apart. Lower tmax."]
        return window.tmax, overlap if window.tmax - (window.tmin or 0) > interval + 0.01 else []
    if rule == "median":
        seconds = float(np.median([one for one in durations if one >= 0.499] or DEFAULT_SECONDS))
        note = (
            f"Trials last {seconds:g} s, as their events do. If the imagery continues after the cue, "
            "use --set preprocessing.tmax=4."
        )
        return seconds, [note] if seconds < MIN_TRIAL_SECONDS else []
    seconds, reason = _lowest_decile(durations), "as long as their markers"
    if seconds < MIN_TRIAL_SECONDS:
        lasts = f"cues last only {seconds:g} s" if seconds > 0.1 else "markers have no duration"
        seconds, reason = DEFAULT_SECONDS, f"since their {lasts}"
    if interval < seconds:
        seconds, reason = interval, "until the next trial begins"
    return seconds, [
        f"Trials are taken to last {seconds:g} s, {reason} (--set preprocessing.tmax=… overrides)."
    ]
