"""A table with a row for each sample, and a column of labels or markers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core.arguments import match_name, spelling
from ..._core.channels import is_standard
from ..settings import Data
from .clock import Clock, read_clock
from .delimited import LABEL_WORDS, Table, read_table
from .recording import (
    Marker,
    NotARecordingError,
    Recording,
    marker_name,
    spans,
)

_TIME = re.compile(r"time|^(t|ts|sec|secs|seconds|ms|zeit)\b", re.IGNORECASE)
_TRIAL = re.compile(r"(trial|epoch)(id|n|no|nr|num|number|index|idx)?")
_PERSON = re.compile(r"(subject|participant|session)(id|no|nr|number)?")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|time)\W{1,4}(\d+(?:\.\d+)?) ?hz|sfreq\W{1,4}(\d+)",
    re.IGNORECASE,
)
_FEWEST_ROWS = 100
_MOST_CODES = 12  # A column of numbers with no more values than this is no signal.


def read_text(path: Path, data: Data) -> Recording:
    """Tell the columns of time, labels and channels apart."""
    table = read_table(path)
    columns, notes = table.columns, list(table.notes)
    if len(columns) < _FEWEST_ROWS:
        raise NotARecordingError(
            f"its table has only {len(columns)} rows, where each sample needs one."
        )
    _refuse_several_people(columns)
    for name in columns:
        _refuse_stray_text(columns[name])
    time = _time_column(table, data)
    label = _label_column(columns.drop(columns=time or []), data)
    if not (data.labels or LABEL_WORDS.search(label)):
        notes.append(f"The column {label} is taken for the labels (data.labels names another).")
    clock = _clock_of(columns[time]) if time else None
    channels = _channel_columns(columns.drop(columns=[label, time] if time else label), data, notes)
    X = columns[channels].to_numpy(float).T
    recording = Recording(X, _nominal_rate(table), channels, _markers(columns, label), notes)
    if clock is not None:
        recording.follow(clock)
    return recording


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu"


def _refuse_several_people(columns: pd.DataFrame) -> None:
    for name in columns:
        if _PERSON.fullmatch(spelling(name)) and columns[name].nunique() > 1:
            raise ValueError(
                f"its column {name} has several values. Save a file for each, and use --pattern."
            )


def _nominal_rate(table: Table) -> float | None:
    found = _RATE.search(table.preamble)
    return float(found[1] or found[2]) or None if found else None


def _time_column(table: Table, data: Data) -> str | None:
    if data.time is not None:
        return match_name("column", data.time, table.columns) if data.time else None
    named = [name for name in table.columns if _TIME.search(name)]
    return next((name for name in named if _clock_of(table.columns[name])), None)


def _clock_of(stamps: pd.Series) -> Clock | None:
    """Measure the rate in the one unit of time that gives a rate at which EEG is recorded."""
    if not _is_numeric(stamps):
        if not re.search(r"\d:\d\d", str(stamps.iloc[0])):
            return None
        dates = pd.to_datetime(stamps, format="mixed", errors="coerce", utc=True)
        stamps = (dates - dates.iloc[0]).dt.total_seconds()
    is_known = np.isfinite(stamps)
    if is_known.mean() < 0.9:
        return None
    values = np.interp(
        np.arange(len(stamps)), np.flatnonzero(is_known), stamps[is_known].to_numpy(float)
    )
    # A count of samples could pass for milliseconds.
    if (np.diff(values) == 1).all() and not re.search(r"ms|milli", str(stamps.name), re.IGNORECASE):
        return None
    stride = max(1, min(500, len(values) // 4))
    step = np.median(values[stride:] - values[:-stride]) / stride
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if 1 / 20_000 < step * unit < 1 / 30:
            return read_clock((values - values[0]) * unit)
    return None


def _label_column(columns: pd.DataFrame, data: Data) -> str:
    if data.labels:
        return match_name("column", data.labels, columns)
    counts = {name: columns[name].nunique() for name in columns}
    named = [
        n
        for n in columns
        if LABEL_WORDS.search(n) and not re.search("date|duration|index", n, re.IGNORECASE)
    ]
    named = [name for name in named if _changes_seldom(columns[name])]
    of_text = [
        n for n in columns if not _is_numeric(columns[n]) and 1 < counts[n] <= 10 * _MOST_CODES
    ]
    of_codes = [n for n in columns if 1 < counts[n] <= _MOST_CODES and _changes_seldom(columns[n])]
    found = [name for name in named if counts[name] > 1] or named or of_text or of_codes
    if not found:
        raise NotARecordingError(
            f"it has no column of labels or markers, among {', '.join(columns)}. Without events there "
            "are no trials; if one of these has them, name it, as in --set \"data.labels='NAME'\"."
        )
    if len(found) > 1:
        raise ValueError(
            f"any of the columns {', '.join(found)} could hold the labels. "
            f"Choose one, as in --set \"data.labels='{found[0]}'\"."
        )
    return found[0]


def _changes_seldom(column: pd.Series) -> bool:
    codes = pd.factorize(column)[0]
    return bool(np.mean(codes[1:] != codes[:-1]) < 0.1)


def _channel_columns(columns: pd.DataFrame, data: Data, notes: list[str]) -> list[str]:
    numeric = [name for name in columns if _is_numeric(columns[name])]
    if data.channels and not data.ch_names:
        return numeric
    # A constant one is kept here, to be reported as a railed channel.
    signals = [
        name for name in numeric if columns[name].nunique() == 1 or _is_signal(columns[name])
    ]
    signals = [name for name in signals if not _TIME.search(name) or is_standard(name)]
    as_eeg = [
        name
        for name in signals
        if is_standard(name) or re.match("e[ex]g|ch|raw", name, re.IGNORECASE)
    ]
    chosen = as_eeg if len(as_eeg) > 1 and not data.ch_names else signals
    if not chosen:
        raise NotARecordingError("none of its columns looks like a signal.")
    if others := [name for name in columns if name not in chosen]:
        notes.append(f"Not taken for EEG: the columns {', '.join(others)} (data.channels chooses).")
    return chosen


def _refuse_stray_text(column: pd.Series) -> None:
    if _is_numeric(column):
        return
    cells = column.dropna().astype(str)
    is_text = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").isna()
    is_signal = is_standard(str(column.name)) or is_text.mean() < 0.9
    if is_signal and is_text.any() and cells[~is_text].nunique() > 10 * _MOST_CODES:
        line = is_text.idxmax()
        raise ValueError(
            f"line {line} has {cells[line]!r} for {column.name}, which is not a number."
        )


def _is_signal(column: pd.Series) -> bool:
    """Tell a signal from a counter, a clock or a code."""
    steps = np.diff(column.dropna().to_numpy(float))
    is_counting = np.mean(steps >= 0) > 0.97 and np.mean(steps > 0) > 0.02
    return not is_counting and not (column.nunique() <= _MOST_CODES or _changes_seldom(column))


def _markers(columns: pd.DataFrame, label: str) -> list[Marker]:
    codes, values = pd.factorize(columns[label])
    names = np.array([*map(marker_name, values), ""], object)[codes]
    # Trials laid end to end may share a label, and then only their numbers part them.
    restarts = np.zeros(0, int)
    for name in columns:
        if _TRIAL.fullmatch(spelling(name)) and name != label:
            numbers = pd.factorize(columns[name])[0]
            changes = np.r_[True, numbers[1:] != numbers[:-1]]
            restarts = np.flatnonzero(changes) if changes.mean() < 1 / 64 else restarts
    markers = spans(names, restarts)
    if spelling(label) != "eventid":
        return markers
    # OpenViBE joins the codes of one sample.
    return [one._replace(name=code) for one in markers for code in one.name.split(":")]
