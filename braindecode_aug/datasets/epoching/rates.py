"""Decide the sampling rate: the user's, else the header's, unless time stamps contradict it."""

from collections.abc import Sequence

import numpy as np

from ..formats.recording import Recording

_TOLERANCE = 0.02  # by which an amplifier's clock may differ from a computer's


def own_rate(recording: Recording) -> float | None:
    """Return the rate that a file states or that its time stamps imply."""
    stated, stamped = recording.sfreq, recording.stamped_sfreq
    if stamped is None or (stated and abs(stamped / stated - 1) < _TOLERANCE):
        return stated
    return float(round(stamped) if abs(round(stamped) / stamped - 1) < 5e-3 else round(stamped, 2))


def recognise_losses(recordings: Sequence[Recording]) -> None:
    """Give its nominal rate back to a recording that seems slow, if its sisters confirm that rate."""
    stamped = [(one.sfreq, own_rate(one) or 0.0) for one in recordings if one.stamped_sfreq]
    for one in recordings:
        nominal, own = one.sfreq, own_rate(one)
        if not (nominal and own and own < nominal):
            continue
        sisters = np.array([rate for stated, rate in stamped if stated == nominal])
        if (sisters == nominal).sum() >= np.isclose(sisters, own, rtol=_TOLERANCE).sum():
            one.stamped_sfreq = None
            one.notes.append(
                f"About {1 - own / nominal:.0%} of its samples were lost, at places that the time "
                f"stamps do not show. It is read at the nominal {nominal:g} Hz, like the other files."
            )


def choose_rate(recording: Recording, given: float | None, overrides: bool) -> float:
    """Return a recording's rate, and note whatever disagrees with it.

    `overrides` is false where the `given` rate is meant for other files, which have none.
    """
    own, notes = own_rate(recording), recording.notes
    if own is None:
        return given or np.nan
    is_stamped = own != recording.sfreq
    source = "the time stamps show" if is_stamped else "the file states"
    if given and np.isclose(own, given, rtol=_TOLERANCE if is_stamped else 1e-3):
        return given if is_stamped else own
    if given and overrides:
        stamps_agree = np.isclose(recording.stamped_sfreq or 0, own, rtol=_TOLERANCE)
        source = "the time stamps show" if stamps_agree else source
        notes.append(f"The rate is {given:g} Hz, as --sfreq says, although {source} {own:g} Hz.")
        return given
    if given:
        notes.append(f"--sfreq is used for the files without a rate; here {source} {own:g} Hz.")
    elif is_stamped:
        instead = f", and not the nominal {recording.sfreq:g} Hz" if recording.sfreq else ""
        notes.append(
            f"The rate is taken as {own:g} Hz, which {source}{instead} (--sfreq overrides)."
        )
    return own
