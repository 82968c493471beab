"""Read a BIDS recording's tables of events and channels, also as a spreadsheet or R saves them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import mne
import pandas as pd

from ..._core.arguments import spelling
from ..._core.channels import channel_key
from ..._core.files import text_encoding
from ..epoching.classes import class_name

_MISSING = ("", "n/a", "na", "nan")
_CLASS_COLUMNS = ("trial_type", "stim_type", "value")


def read_events(path: Path) -> pd.DataFrame:
    """Return the onset, duration and class name of each event that has a class."""
    table = _read_table(path, ["onset"], ["duration", *_CLASS_COLUMNS])
    column = next((name for name in _CLASS_COLUMNS if table[name].any()), "value")
    events = table[table[column] != ""]
    return pd.DataFrame(
        {
            "onset": _seconds(events["onset"], path),
            "duration": _seconds(events["duration"], path),
            "name": events[column].map(class_name),
        }
    )


def mark_channels(raw: mne.io.BaseRaw, path: Path) -> None:
    """Tell a recording which of its channels are EEG, and which are bad."""
    table = _read_table(path, ["name"], ["type", "status"])
    own = {channel_key(name): name for name in raw.ch_names}
    listed = [channel_key(name) for name in table["name"]]
    unknown = [name for name in table["name"] if channel_key(name) not in own]
    if unknown and (unlisted := [name for key, name in own.items() if key not in listed]):
        raise ValueError(
            f"{path} lists {unknown}, where the recording has {unlisted}. Give them the same names."
        )
    types, bads = {}, []
    for key, (line, row) in zip(listed, table.iterrows(), strict=True):
        status = row["status"].casefold()
        if status not in ("", "good", "bad"):
            raise ValueError(f"{path}, line {line}: status is {status!r}, not good, bad or n/a.")
        if key in own and row["type"]:
            types[own[key]] = "eeg" if row["type"].casefold() == "eeg" else "misc"
        if key in own and status == "bad":
            bads.append(own[key])
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    if table["status"].any():
        raw.info["bads"] = bads


def _read_table(path: Path, required: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
    """Return those columns as text, indexed by line, with "" for whatever is missing."""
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
    places = {name: header.index(spelling(name)) for name in columns if spelling(name) in header}
    for line, cells in rows.items():
        if len(cells) <= max(places.values()) or any(cells[len(header) :]):
            raise ValueError(
                f"{path}, line {line}, has {len(cells)} cells for {len(header)} columns."
            )
    found = {name: [cells[place] for cells in rows.values()] for name, place in places.items()}
    return pd.DataFrame(found, list(rows), dtype=object).reindex(columns=columns, fill_value="")


def _clean(cell: str) -> str:
    if re.search("[\udc80-\udcff]", cell):  # not UTF-8, so most likely from Windows
        cell = cell.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")
    return "" if cell.strip().casefold() in _MISSING else cell.strip()


def _seconds(cells: pd.Series, path: Path) -> pd.Series:
    seconds = pd.to_numeric(cells.map(lambda cell: cell.replace(",", ".")), errors="coerce")
    for line in cells.index[(cells != "") & ~seconds.abs().lt(math.inf)]:
        raise ValueError(f"{path}, line {line}: {cells.name} is {cells[line]!r}, not seconds.")
    return seconds.astype(float)
