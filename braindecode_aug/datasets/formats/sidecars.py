"""Read the sidecar tables of a BIDS recording, including those saved by a spreadsheet or by R."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core.arguments import spelling
from ..._core.channels import channel_key
from ..._core.files import text_encoding
from .recording import NotARecordingError, Recording

_MISSING = ("", "n/a", "na", "nan")
_PLAIN_SIGNS = str.maketrans(",−", ".-")  # a decimal comma, and a typographic minus
_BAD_SPAN = re.compile("bad", re.IGNORECASE)
_CLASS_COLUMNS = ("trial_type", "stim_type", "value")


def apply_sidecars(recording: Recording, events: Path | None, channels: Path | None) -> None:
    """Set a recording's markers from events.tsv, and its channels' types and status from channels.tsv.

    MNE-BIDS is not used for this: it skips a channels.tsv that it cannot parse, and splits
    a trial type whose events differ in their value.
    """
    if channels:
        _mark_channels(recording, channels)
    if recording.is_continuous:
        if events:
            recording.markers = recording.timed_markers(*_read_events(events))
            recording.separate_breaks()
        recording.markers = [m for m in recording.markers if not _BAD_SPAN.match(m.name)]
    recording.has_event_table, recording.missing_labels = True, ""
    if not recording.markers:
        raise NotARecordingError("it has no event with a trial_type in its events.tsv.")


def apply_electrodes(recording: Recording, path: Path) -> None:
    """Set the channel positions from electrodes.tsv. An invalid table is ignored, with a note."""
    try:
        table = _read_table(path, ["name", "x", "y", "z"], [])
        numbers = np.column_stack([_numbers(table[axis], path, "a number") for axis in "xyz"])
    except ValueError as error:
        recording.notes.append(f"The electrode positions are not used: {error}")
        return
    by_key = dict(zip(map(channel_key, table["name"]), numbers, strict=True))
    xyz = np.array([by_key.get(channel_key(name), [np.nan] * 3) for name in recording.ch_names])
    is_known = np.isfinite(xyz).all(axis=1) & xyz.any(axis=1)
    if is_known.any():
        recording.positions = np.where(is_known[:, None], xyz, np.nan)


def _read_events(path: Path) -> tuple[list[float], list[float], list[str]]:
    """Return the onsets (NaN if absent), durations and names of the events that have a class."""
    table = _read_table(path, ["onset"], ["duration", *_CLASS_COLUMNS])
    column = next((name for name in _CLASS_COLUMNS if table[name].any()), "value")
    events = table[table[column] != ""]
    onsets, durations = (_numbers(events[name], path, "seconds") for name in ("onset", "duration"))
    return onsets.tolist(), durations.fillna(0.0).tolist(), events[column].tolist()


def _mark_channels(recording: Recording, path: Path) -> None:
    table = _read_table(path, ["name"], ["type", "status"])
    names = {channel_key(name): name for name in recording.ch_names}
    listed = [channel_key(name) for name in table["name"]]
    unknown = [name for name in table["name"] if channel_key(name) not in names]
    if unknown and (unlisted := [name for key, name in names.items() if key not in listed]):
        raise ValueError(
            f"{path} lists {unknown}, but the recording has {unlisted}. Use the same names in both."
        )
    bads = {name for name, reason in recording.excluded.items() if reason == "bad"}
    types = {name: reason for name, reason in recording.excluded.items() if name not in bads}
    bads = set() if table["status"].any() else bads
    for key, (line, row) in zip(listed, table.iterrows(), strict=True):
        status = row["status"].casefold()
        if status not in ("", "good", "bad"):
            raise ValueError(f"{path}, line {line}: status is {status!r}, not good, bad or n/a.")
        if key in names and row["type"]:
            types[names[key]] = row["type"].casefold().replace("trig", "stim")
        if key in names and status == "bad":
            bads.add(names[key])
    others = {name: kind for name, kind in types.items() if kind != "eeg"}
    recording.excluded = dict.fromkeys(bads, "bad") | others


def _read_table(path: Path, required: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
    """Return the named columns as text, indexed by line number, with "" for missing values."""
    content = path.read_bytes()
    encoding = text_encoding(content)
    text = content.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace")
    first_line = re.split("[\r\n]", text.lstrip(), maxsplit=1)[0]
    delimiter = next((mark for mark in "\t;," if mark in first_line), "\t")
    reader = csv.reader(io.StringIO(text.rstrip("\x1a"), None), delimiter=delimiter, strict=True)
    rows = {}
    try:
        for row in reader:
            if any(cells := list(map(_clean, row))):
                rows[reader.line_num] = cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    header = [spelling(name) for name in rows.pop(min(rows, default=0), [])]
    for name in required:
        if spelling(name) not in header:
            raise ValueError(f"{path} has no column {name!r} in its first line.")
    columns = [*required, *optional]
    indices = {name: header.index(spelling(name)) for name in columns if spelling(name) in header}
    for line, cells in rows.items():
        if len(cells) <= max(indices.values()) or any(cells[len(header) :]):
            raise ValueError(
                f"{path}, line {line}, has {len(cells)} cells for {len(header)} columns."
            )
    selected = {name: [cells[index] for cells in rows.values()] for name, index in indices.items()}
    return pd.DataFrame(selected, list(rows), dtype=object).reindex(columns=columns, fill_value="")


def _clean(cell: str) -> str:
    if re.search("[\udc80-\udcff]", cell):  # not UTF-8, so most likely from Windows
        cell = cell.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")
    return "" if cell.strip().casefold() in _MISSING else cell.strip()


def _numbers(cells: pd.Series, path: Path, expected: str) -> pd.Series:
    """Parse a column, with NaN for a missing cell. `expected` goes into the error for any other."""
    plain = cells.map(lambda cell: unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS))
    numbers = pd.to_numeric(plain, errors="coerce")
    for line in cells.index[(cells != "") & ~numbers.abs().lt(np.inf)]:
        raise ValueError(f"{path}, line {line}: {cells.name} is {cells[line]!r}, not {expected}.")
    return numbers.astype(float)
