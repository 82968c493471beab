"""Find a recording's EEG channels and their unit, and what is wrong with them."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core.channels import electrode_of, is_standard, locate_channels, plain_name
from ..formats.recording import Hints, Recording

_NOT_EEG = re.compile(
    r"e[ocmk]g|\bacc|gyro|^aux|trig|marker|^stim|status|batt|count|index|time|resp|gsr|ppg|temp|valid|"
    r"^(cq|eq)\b|quality|interpolated",
    re.IGNORECASE,
)
_USUAL_VOLTS = 2e-5
_UNITS = {1e6: "megavolts", 1.0: "volts", 1e-3: "millivolts", 1e-6: "microvolts", 1e-9: "nanovolts"}


def choose_channels(recording: Recording, hints: Hints) -> dict[str, int]:
    """Map the name of each usable EEG channel to its row, noting those that are left out."""
    names, rows = list(recording.ch_names), list(range(len(recording.ch_names)))
    if not (hints.ch_names and len(hints.ch_names) == len(names)):
        asked_for = locate_channels(hints.channels or [], names).values()
        others = [row for row in rows if _is_not_eeg(names[row]) and row not in asked_for]
        rows = _leave_out(recording, names, rows, others, "not EEG by name")
    if hints.ch_names:
        if len(hints.ch_names) != len(rows):
            found = ", ".join(names[row] for row in rows)
            raise ValueError(
                f"data.ch_names has {len(hints.ch_names)} names for its {len(rows)} channels: {found}."
            )
        for row, name in zip(rows, hints.ch_names, strict=True):
            names[row] = name
    railed = [row for row in rows if _is_railed(recording.X[..., row, :])]
    rows = _leave_out(recording, names, rows, railed, "flat or railed")
    if not rows:
        raise ValueError("every channel is flat, railed or not EEG.")
    chosen = {plain_name(names[row]): row for row in rows}
    if len(chosen) < len(rows):
        raise ValueError("two of its channels have the same name. Name them with data.ch_names.")
    return chosen


def _is_not_eeg(name: str) -> bool:
    return bool(_NOT_EEG.search(name.replace("_", " "))) and not is_standard(electrode_of(name))


def _leave_out(
    recording: Recording, names: Sequence[str], rows: list[int], unwanted: list[int], why: str
) -> list[int]:
    if unwanted:
        recording.notes.append(f"Left out, as {why}: {', '.join(names[row] for row in unwanted)}.")
    return [row for row in rows if row not in unwanted]


def _is_railed(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return not values.size or np.mean((values == values.min()) | (values == values.max())) > 0.25


def size_and_offsets(recording: Recording, rows: Sequence[int]) -> tuple[float, np.ndarray]:
    """Return a channel's usual spread within a second, and the offsets that are far beyond it."""
    spreads, offsets = [], []
    for row in rows:
        values = recording.X[..., row, :]
        length = min(values.shape[-1], max(2, round(recording.sfreq)))
        seconds = (
            values[..., : values.shape[-1] // length * length].reshape(-1, length).astype(float)
        )
        seconds = seconds[np.isfinite(seconds).all(axis=1)]
        live = seconds.std(axis=1)[np.ptp(seconds, axis=1) > 0]
        spreads += [np.median(live)] if len(live) else []
        offsets.append(np.median(seconds.mean(axis=1)) if len(seconds) else 0.0)
    if not spreads:
        raise ValueError("it has no whole second of signal.")
    size = float(np.median(spreads))
    return size, np.where(np.abs(offsets) > 10 * size, offsets, 0.0)


def factors_to_volts(sizes: Sequence[float], have_units: Sequence[bool]) -> list[float]:
    """Find the power of 1000 that makes each file as large as EEG is, and as the others."""
    size = np.array(sizes)
    is_plausible = np.array(have_units) & (size > 1e-7) & (size < 2e-3)
    usual = size[0] * _nearest_step(_USUAL_VOLTS / size[0])
    if is_plausible.any():
        usual = np.quantile(size[is_plausible], 0.5, method="lower")
    is_believed = is_plausible & (np.abs(np.log10(size / usual)) < 2)
    return np.where(is_believed, 1.0, [_nearest_step(usual / own) for own in size]).tolist()


def unit_note(factor: float, has_unit: bool) -> list[str]:
    """Say which unit was assumed."""
    if has_unit and factor == 1:
        return []
    unit = next(
        (name for size, name in _UNITS.items() if np.isclose(size / factor, 1)), f"{factor:g} V"
    )
    fault = "wrong or missing" if has_unit else "not given"
    return [f"The unit is {fault}; by their size, values are taken as {unit}."]


def _nearest_step(ratio: float) -> float:
    return 1000.0 ** round(np.log10(ratio) / 3)


def fill_gaps(signal: np.ndarray) -> None:
    """Bridge missing values in place, so that a filter can pass over them."""
    for channel in signal:
        if (is_missing := ~np.isfinite(channel)).any():
            known = np.flatnonzero(~is_missing)
            channel[is_missing] = np.interp(np.flatnonzero(is_missing), known, channel[known])
