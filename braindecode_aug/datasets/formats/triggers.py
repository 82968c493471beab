"""The events of a stimulus channel."""

import mne
import numpy as np

from ..._core.channels import pick_channels
from .recording import Marker

_NAMES = ("stim", "sti 014", "status", "trigger", "trig", "marker", "markers", "event", "events")
_SUMS = ("STI101", "STI 014")  # These add up the single trigger lines.


def stimulus_channels(raw: mne.io.BaseRaw, named: str | None) -> list[str]:
    """Return the channel that the user has named, or else those that look like stimulus channels."""
    if named:
        return [raw.ch_names[pick] for pick in pick_channels([named], raw.ch_names)]
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    found = [name for name, kind in kinds if kind == "stim" or name.casefold() in _NAMES]
    return [name for name in _SUMS if name in found][:1] or found


def read_triggers(raw: mne.io.BaseRaw, channel: str, notes: list[str]) -> list[Marker]:
    """Return the events of `mne.find_events`, each lasting until the code changes."""
    values, sfreq = np.nan_to_num(raw.get_data([channel])[0]), raw.info["sfreq"]
    if 0 < np.abs(values).max() < 0.5:  # It was taken for EEG, and scaled from microvolts.
        values = values * 1e6
    # BioSemi keeps the amplifier's state in the upper bits.
    codes = np.abs(np.rint(values).astype(np.int64) & (0xFFFF if channel == "Status" else -1))
    stim = mne.io.RawArray(codes[None], mne.create_info([channel], sfreq, "stim"))
    starts = mne.find_events(stim, channel, shortest_event=1)[:, 0]
    changes = np.flatnonzero(np.diff(codes, prepend=0))
    lengths = dict(zip(changes.tolist(), np.diff(changes, append=len(codes)).tolist(), strict=True))
    # The lines of a port may rise one sample apart, where find_events asks for a min_duration.
    settled = starts[np.diff(starts, append=len(codes) + 1) > 1].tolist()
    ignored = [at for at in lengths.keys() - set(settled) if codes[at]]
    if n_lasting := sum(lengths[at] > 2 for at in ignored if at or len(changes) > 1):
        notes.append(
            f"In {channel}, {n_lasting} code(s) follow a higher one or start with the recording. "
            "As in mne.find_events, they are not events."
        )
    return [Marker(at, lengths[at], str(codes[at])) for at in settled]
