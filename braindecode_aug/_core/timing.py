"""Compare sampling rates, and find the cue on the time axis of trials."""

import math
import warnings

import mne

# MOABB counts time from the start of a trial, 2 or 3 s before the cue in many datasets. Trials that
# seem to start this late or later most likely come from there.
_LATE = 1.5
_FROM_CUE = "Times count from the cue."


def same_rate(first: float, second: float) -> bool:
    """Compare two rates, one of which a file may have rounded."""
    return math.isclose(first, second, rel_tol=1e-5)


def guess_cue(tmin: float | None, info: mne.Info | None = None) -> float:
    """Return the time of the cue, on the axis on which trials start at `tmin`.

    That is 0, unless they start late. Then it is the nearest whole second, from 2 s on.
    """
    if tmin is None or tmin < _LATE or (info is not None and info["description"] == _FROM_CUE):
        return 0.0
    return float(max(2, math.ceil(tmin - 0.51)))


def start_after_cue(
    tmin: float | None, info: mne.Info | None, cue: float | None, who: str
) -> float:
    """Return when trials start after their cue. Without a stated `cue`, a guess is announced."""
    if cue is None and (cue := guess_cue(tmin, info)):
        warnings.warn(
            f"The trials start at {tmin:g} s, so their cue is taken to be at {cue:g} s, as in "
            f"MOABB's Epochs. To state it, give {who} the argument cue, such as cue={cue:g} or cue=0.",
            stacklevel=3,
        )
    return 0.0 if tmin is None else tmin - (cue or 0.0)


def timed_from_cue(info: mne.Info, tmin: float) -> mne.Info:
    """Record in `info` that trials which start late really do, so that no cue is guessed."""
    if tmin >= _LATE:
        info["description"] = _FROM_CUE
    return info
