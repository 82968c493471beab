"""Decide where the trials of a continuous signal lie, and cut them out."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..formats.recording import Marker

USUAL_SECONDS = 4.0
SHORTEST_TRIAL = 2.0  # A marker that lasts less is a cue, and the imagery goes on after it.


def without_repeats(cues: Sequence[Marker]) -> list[Marker]:
    """Keep the first of the markers that were sent more than once in a trial. They are in order."""
    cues = list(cues[::2] if _come_in_pairs(cues) else cues)
    if len(cues) < 2:
        return cues
    # The next trial comes no sooner after one of its own class than after one of another.
    changes = [b.onset - a.onset for a, b in pairwise(cues) if a.name != b.name]
    longer = np.quantile(np.diff([cue.onset for cue in cues]), 0.75, method="higher")
    reach = 0.8 * min(_nearly_least(changes), longer, USUAL_SECONDS)
    kept = cues[:1]
    for cue in cues[1:]:
        if cue.name != kept[-1].name or cue.onset - kept[-1].onset >= reach:
            kept.append(cue)
    return kept


def usual_gap(cues: Sequence[Marker]) -> float:
    """Return the seconds from one trial to the next that nearly all exceed."""
    return _nearly_least([b.onset - a.onset for a, b in pairwise(cues)])


def _nearly_least(values: Sequence[float]) -> float:
    return float(np.quantile(values, 0.1, method="lower")) if values else np.inf


def _come_in_pairs(cues: Sequence[Marker]) -> bool:
    """Tell whether each trial has its marker twice, as at its start and at its end."""
    firsts, seconds = cues[::2], cues[1::2]
    if len(cues) < 16 or [c.name for c in firsts] != [c.name for c in seconds]:
        return False
    if (
        len({cue.name for cue in cues}) < 2
        or min(cue.duration for cue in seconds) >= SHORTEST_TRIAL
    ):
        return False
    # Trials may also be recorded two of a class in a row, but then at an even pace.
    gaps = np.diff([cue.onset for cue in cues])
    within, between = np.median(gaps[::2]), np.median(gaps[1::2])
    return bool(abs(within - between) > 0.05 * max(within, between))


def trial_seconds(recordings: Sequence[Sequence[Marker]]) -> tuple[float, str]:
    """Guess how long a trial lasts from each recording's cues, and say why."""
    durations = [cue.duration for cues in recordings for cue in cues]
    seconds = _nearly_least(durations)
    reason = "as long as their markers"
    if seconds < SHORTEST_TRIAL:
        lasts = (
            f"their cues last only {seconds:g} s"
            if seconds > 0.1
            else "their markers have no duration"
        )
        seconds, reason = USUAL_SECONDS, f"since {lasts}"
    if (gap := min(map(usual_gap, recordings))) < seconds:
        seconds, reason = gap, "until the next begins"
    return seconds, reason


def cut(signal: np.ndarray, starts: np.ndarray, n_times: int, margin: int) -> np.ndarray:
    """Cut trials with `margin` samples of the signal on either side, in which a filter can settle.

    Beyond the recording's ends the signal is reflected, as MNE's filters do it.
    """
    trials = np.empty((len(starts), len(signal), n_times + 2 * margin))
    for trial, start in zip(trials, starts, strict=True):
        first, stop = start - margin, start + n_times + margin
        missing = (max(0, -first), max(0, stop - signal.shape[1]))
        piece = signal[:, max(0, first) : stop].astype(float)
        trial[:] = np.pad(piece, ((0, 0), missing), mode="reflect", reflect_type="odd")
    return trials
