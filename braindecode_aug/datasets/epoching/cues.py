"""Decide which cues of a continuous signal start a trial, and how long trials last."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..formats.recording import Marker
from ..settings import Preprocessing
from .outline import Outline

USUAL_SECONDS = 4.0
SHORTEST_TRIAL = 2.0  # A marker that lasts less is a cue, and the imagery goes on after it.


def usable_cues(cues: Sequence[Marker], outline: Outline) -> list[Marker]:
    """Return the cues that lie in the recording, in order and one for each trial."""
    sfreq, n_samples = outline.recording.sfreq, outline.recording.X.shape[-1]
    inside = sorted(cue for cue in cues if -0.5 <= cue.onset * sfreq <= n_samples - 0.5)
    if len(inside) < len(cues):
        outline.notes.append(
            f"It has {len(cues) - len(inside)} events outside the recording or without an onset, "
            f"which are left out.{'' if inside else ' Onsets must be in seconds.'}"
        )
    once = without_repeats(inside)
    if len(once) < len(inside):
        outline.notes.append(
            f"{len(inside) - len(once)} markers repeat one of their trial, and are not used."
        )
    return once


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


def trial_seconds(
    recordings: Sequence[Sequence[Marker]], window: Preprocessing, rule: str | None
) -> tuple[float, list[str]]:
    """Decide from each recording's cues how long after its cue a trial ends, with any notes."""
    if not recordings:
        return 0.0, []
    gap = min(map(usual_gap, recordings))
    if window.tmax is not None:
        overlap = [f"Trials overlap: they follow each other after {gap:g} s. Lower tmax."]
        return window.tmax, overlap if window.tmax - (window.tmin or 0) > gap + 0.01 else []
    durations = [cue.duration for cues in recordings for cue in cues]
    if rule == "median":
        seconds = float(np.median([one for one in durations if one >= 0.5] or USUAL_SECONDS))
        note = (
            f"Trials last {seconds:g} s, as their events do. If the imagery goes on after the cue, "
            "use --set preprocessing.tmax=4."
        )
        return seconds, [note] if seconds < SHORTEST_TRIAL else []
    seconds, reason = _nearly_least(durations), "as long as their markers"
    if seconds < SHORTEST_TRIAL:
        lasts = f"cues last only {seconds:g} s" if seconds > 0.1 else "markers have no duration"
        seconds, reason = USUAL_SECONDS, f"since their {lasts}"
    if gap < seconds:
        seconds, reason = gap, "until the next begins"
    return seconds, [
        f"Trials are taken to last {seconds:g} s, {reason} (--set preprocessing.tmax=… ends them)."
    ]
