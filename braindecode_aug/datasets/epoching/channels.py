"""Select a recording's usable EEG channels."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core.channels import (
    channel_key,
    electrode_of,
    is_standard,
    locate_channels,
    plain_name,
    standard_spelling,
)
from ..formats.recording import Recording
from ..settings import Data

_NOT_EEG = re.compile(
    r"e[ocmk]g|\bacc|gyro|^aux|trig|marker|^stim|status|batt|count|index|time|resp|gsr|ppg|temp|valid|"
    r"^(cq|eq)\b|quality|interpolated|^(erg|plet|misc|analog|digital|photo|audio|pulse|spo2|sync)|"
    r"^(eda|ain|bip|dc|mic)(\b|\d)|^[xyz] dir",
    re.IGNORECASE,
)
# BioSemi uses this name for its external electrodes, but OpenBCI uses it for every channel.
_EXTERNAL = re.compile(r"^(exg|ext?) ?\d", re.IGNORECASE)


class NoEEGError(ValueError):
    """A recording has no usable channel, as a Laplacian version of one has not."""

    def __str__(self) -> str:
        return "every channel is flat, railed or not EEG."


def choose_channels(recording: Recording, data: Data) -> dict[str, int]:
    """Map the name of each usable EEG channel to its row, noting those that are left out."""
    names = list(recording.ch_names)
    why = [recording.excluded.get(name) for name in names]
    rows = [row for row in range(len(names)) if why[row] != "stim"]
    rows = _leave_out(recording, names, rows, [r for r in rows if why[r] == "bad"], "marked bad")
    rows = _leave_out(recording, names, rows, [r for r in rows if why[r]], "not EEG by type")
    if not (data.ch_names and len(data.ch_names) == len(rows)):
        asked_for = locate_channels(data.channels or [], names).values()
        others = [row for row in rows if _is_not_eeg(names[row])]
        external = [row for row in rows if _EXTERNAL.search(names[row]) and row not in others]
        others += external if len(others) + len(external) < len(rows) else []
        unwanted = sorted(set(others) - set(asked_for))
        rows = _leave_out(
            recording, names, rows, unwanted, "not EEG by name (data.channels chooses)"
        )
    if data.ch_names:
        if len(data.ch_names) != len(rows):
            found = ", ".join(names[row] for row in rows)
            raise ValueError(
                f"data.ch_names has {len(data.ch_names)} names for its {len(rows)} channels: {found}."
            )
        for row, name in zip(rows, data.ch_names, strict=True):
            names[row] = name
    railed = [row for row in rows if _is_railed(recording.X[..., row, :])]
    rows = _leave_out(recording, names, rows, railed, "flat or railed")
    if not rows:
        raise NoEEGError
    chosen = {standard_spelling(plain_name(names[row])): row for row in rows}
    if len(set(map(channel_key, chosen))) < len(rows):
        raise ValueError("two of its channels have the same name. Name them with data.ch_names.")
    return chosen


def _is_not_eeg(name: str) -> bool:
    return bool(_NOT_EEG.search(name.replace("_", " "))) and not is_standard(electrode_of(name))


def _leave_out(
    recording: Recording, names: Sequence[str], rows: list[int], unwanted: list[int], why: str
) -> list[int]:
    if unwanted:
        recording.notes.append(f"Left out, as {why}: {', '.join(names[row] for row in unwanted)}.")
    return sorted(set(rows) - set(unwanted))


def _is_railed(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return not values.size or np.mean((values == values.min()) | (values == values.max())) > 0.25
