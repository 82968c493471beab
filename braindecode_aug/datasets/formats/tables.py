"""Read a table that has one row per sample, and a column of labels or markers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..._core.arguments import match_name, spelling
from ..._core.channels import is_standard
from ..settings import Data
from .delimited import LABEL_WORDS, Table, read_table
from .labels import LabelsNotFoundError, changes_often
from .recording import (
    Clock,
    Marker,
    NotARecordingError,
    Recording,
    marker_name,
    read_clock,
    sole_candidate,
    spans,
)

_TIME = re.compile(r"time|^(t|ts|sec|secs|seconds|ms|zeit)\b", re.IGNORECASE)
_NOT_LABELS = re.compile("date|duration|index", re.IGNORECASE)
_EEG_NAME = re.compile("e[ex]g|ch|raw", re.IGNORECASE)
_TRIAL = re.compile(r"(trial|epoch)(id|n|no|nr|num|number|index|idx)?")
_SUBJECT_OR_SESSION = re.compile(r"(subject|participant|session)(id|no|nr|number)?")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|time)\W{1,4}(\d+(?:\.\d+)?) ?hz|"
    r"\b(?:sampling|sampl\w*[ _]?(?:rate|freq\w*)|srate|fs) ?[:=] ?(\d+(?:\.\d+)?)(?! ?[\d.]*[a-z])|"
    r"sfreq\W{1,4}(\d+)",
    re.IGNORECASE,
)
_FEATURE = re.compile(
    r"feat|psd|power|csp|mean|var(iance)?\b|entropy|alpha|beta|theta", re.IGNORECASE
)
_MIN_ROWS, _MIN_ROWS_FOR_TWO_TRIALS = 32, 600
_MAX_CODES = 12  # A numeric column with at most this many distinct values is not a signal.


def read_text(path: Path, data: Data) -> Recording:
    """Read a table, and identify its time, label and channel columns."""
    by_rows = spelling(data.axes[0]) == "channels" if data.axes and len(data.axes) == 2 else None
    table = read_table(path, by_rows)
    columns, notes = table.columns, table.notes
    if len(columns) < _MIN_ROWS:
        raise NotARecordingError(f"its table has only {len(columns)} rows, too few for a signal.")
    for name in columns:
        _refuse_stray_text(columns[name])
    time = _time_column(table, data)
    clock = _clock_of(columns[time]) if time else None
    is_brainflow = bool(time) and not table.has_header
    rest, missing = columns.drop(columns=time or []), ""
    try:
        label = _label_column(rest, data, is_last=is_brainflow)
    except LabelsNotFoundError as error:
        label, missing = None, str(error)
    if label and not (data.labels or LABEL_WORDS.search(label)):
        notes.append(f"The labels are read from the column {label} (data.labels overrides this).")
    channels = _channel_columns(rest.drop(columns=label or []), data, notes, is_brainflow)
    if label:
        _refuse_features(columns[label], channels, clock)
    _refuse_several_subjects(columns)
    markers = _markers(columns, label, clock) if label else []
    X = columns[channels].to_numpy(float).T
    recording = Recording(X, _nominal_rate(table), channels, markers, notes, missing_labels=missing)
    if clock is not None:
        recording.apply_clock(clock)
    return recording


def _refuse_features(labels: pd.Series, channels: list[str], clock: Clock | None) -> None:
    """Refuse a table with a row for each trial, such as one of features or of events."""
    n_rows, are_named = len(labels), any(map(is_standard, channels))
    is_wide = len(channels) > 32 and n_rows < 20 * len(channels) and not are_named
    is_short = n_rows < _MIN_ROWS_FOR_TWO_TRIALS and labels.nunique() > 1 and clock is None
    if is_wide or is_short or changes_often(labels):
        raise NotARecordingError("it seems to have one row per trial, which is not supported.")


def _refuse_several_subjects(columns: pd.DataFrame) -> None:
    for name in columns:
        if _SUBJECT_OR_SESSION.fullmatch(spelling(name)) and columns[name].nunique() > 1:
            raise ValueError(
                f"its column {name} has several values. Save one file for each, and use --pattern."
            )


def _nominal_rate(table: Table) -> float | None:
    match = _RATE.search(table.preamble)
    return float(match[match.lastindex or 0]) or None if match else None


def _time_column(table: Table, data: Data) -> str | None:
    if data.time is not None:
        return match_name("column", data.time, table.columns) if data.time else None
    named = [name for name in table.columns if _TIME.search(name)]
    if not table.has_header:
        named = [name for name in table.columns if _is_unix_time(table.columns[name])]
    return next((name for name in named if _clock_of(table.columns[name])), None)


def _is_unix_time(column: pd.Series) -> bool:
    """Recognise the seconds or milliseconds since 1970, as BrainFlow writes them."""
    if not is_numeric_dtype(column):
        return False
    first, last = column.iloc[0], column.iloc[-1]
    return any(1e9 < first * unit < last * unit < first * unit + 1e6 < 5e9 for unit in (1, 1e-3))


def _clock_of(stamps: pd.Series) -> Clock | None:
    """Interpret a column as time stamps, in the unit that gives a plausible EEG sampling rate."""
    if not is_numeric_dtype(stamps):
        if not re.search(r"\d:\d\d", str(stamps.iloc[0])):
            return None
        dates = pd.to_datetime(stamps, format="mixed", errors="coerce", utc=True)
        stamps = (dates - dates.iloc[0]).dt.total_seconds()
    is_known = np.isfinite(stamps)
    if is_known.mean() < 0.9:
        return None
    values = stamps.astype(float).where(is_known).interpolate(limit_direction="both").to_numpy()
    # A sample counter could be mistaken for milliseconds.
    if (np.diff(values) == 1).all() and not re.search(r"ms|milli", str(stamps.name), re.IGNORECASE):
        return None
    stride = max(1, min(500, len(values) // 4))
    step = np.median(values[stride:] - values[:-stride]) / stride
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if 1 / 20_000 < step * unit < 1 / 30:
            return read_clock((values - values[0]) * unit)
    return None


def _label_column(columns: pd.DataFrame, data: Data, is_last: bool) -> str:
    """Find the label column. With `is_last`, the last column is preferred, as in BrainFlow's files."""
    if data.labels == "":
        raise LabelsNotFoundError("data.labels is empty.")
    if data.labels:
        try:
            return match_name("column", data.labels, columns)
        except ValueError as error:
            raise LabelsNotFoundError(str(error)) from None
    counts = {name: columns[name].nunique() for name in columns}
    steady = [name for name in columns if not changes_often(columns[name])]
    named = [name for name in steady if LABEL_WORDS.search(name) and not _NOT_LABELS.search(name)]
    if is_last and counts and counts[columns.columns[-1]] <= 10 * _MAX_CODES:
        named = [name for name in steady if name == columns.columns[-1]]
    categorical = [name for name in columns if 1 < counts[name] <= 10 * _MAX_CODES]
    textual = [name for name in categorical if not is_numeric_dtype(columns[name])]
    coded = [name for name in steady if 1 < counts[name] <= _MAX_CODES]
    candidates = [name for name in named if counts[name] > 1] or named or textual or coded
    if not candidates:
        shown = ", ".join(columns.columns[:40]) + (", …" if len(columns.columns) > 40 else "")
        raise LabelsNotFoundError(
            f"it has no column of labels or markers, and no such row. Its columns are {shown}. "
            "Trials cannot be cut without events. If a column contains them, select it, as in "
            "--set \"data.labels='NAME'\"."
        )
    return sole_candidate(candidates, "labels", "columns")


def _channel_columns(
    columns: pd.DataFrame, data: Data, notes: list[str], are_adjacent: bool
) -> list[str]:
    numeric = [name for name in columns if is_numeric_dtype(columns[name])]
    if data.channels and not data.ch_names:
        return numeric
    signals = [name for name in numeric if is_standard(name) or not _TIME.search(name)]
    signals = [name for name in signals if _is_signal(columns[name])]
    as_eeg = [name for name in signals if is_standard(name) or _EEG_NAME.match(name)]
    chosen = as_eeg if len(as_eeg) > 1 and not data.ch_names else signals
    chosen = _first_block(columns, chosen) if are_adjacent else chosen
    if not chosen or all(columns[name].nunique() == 1 for name in chosen):
        raise NotARecordingError("none of its columns looks like a signal.")
    if sum(bool(_FEATURE.search(name)) for name in chosen) > len(chosen) / 2:
        raise NotARecordingError("its column names suggest features, not EEG.")
    if others := list(columns.columns.difference(chosen, sort=False)):
        notes.append(f"Columns not read as EEG: {', '.join(others)} (data.channels selects them).")
    return chosen


def _first_block(columns: pd.DataFrame, signals: list[str]) -> list[str]:
    """Take the adjacent columns of similar amplitude. BrainFlow puts other sensors after the EEG."""
    block: list[str] = []
    amplitudes: list[float] = []
    for name in columns:
        steps = np.abs(np.diff(columns[name].to_numpy(float))) if name in signals else np.ones(1)
        amplitude = float(np.nanmedian(steps))  # 0 for a sensor that is slower than the EEG
        is_alike = not steps.any() or amplitude > (np.median(amplitudes) / 50 if amplitudes else 0)
        if name in signals and is_alike:
            block.append(name)
            amplitudes += [amplitude] if amplitude else []
        elif block:
            break
    return block


def _refuse_stray_text(column: pd.Series) -> None:
    if is_numeric_dtype(column):
        return
    cells = column.dropna().astype(str)
    is_text = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").isna()
    is_signal = is_standard(str(column.name)) or is_text.mean() < 0.9
    if is_signal and is_text.any() and cells[~is_text].nunique() > 10 * _MAX_CODES:
        line = is_text.idxmax()
        raise ValueError(
            f"line {line} has {cells[line]!r} for {column.name}, which is not a number."
        )


def _is_signal(column: pd.Series) -> bool:
    """Return whether a column is a signal, as opposed to a counter, a clock or a code."""
    if (n_values := column.nunique()) <= _MAX_CODES:
        return n_values == 1  # A constant column is kept, to be reported as a railed channel.
    steps = np.diff(column.dropna().to_numpy(float))
    is_counting = np.mean(steps >= 0) > 0.97 and np.mean(steps > 0) > 0.02
    return not is_counting and changes_often(column)


def _markers(columns: pd.DataFrame, label: str, clock: Clock | None) -> list[Marker]:
    codes, values = pd.factorize(columns[label])
    names = np.array([*map(marker_name, values), ""], object)[codes]
    # Consecutive trials may share a label, and then only the trial numbers separate them.
    restarts = np.zeros(0, int)
    # Gaps separate them too, if only the trials were recorded.
    starts = np.flatnonzero(names[1:] != names[:-1]) + 1
    if clock is not None and len(starts) and np.isin(starts, clock.after_gaps).mean() > 0.8:
        restarts = clock.after_gaps
    for name in columns:
        if _TRIAL.fullmatch(spelling(name)) and name != label:
            numbers = pd.factorize(columns[name])[0]
            changes = np.r_[True, numbers[1:] != numbers[:-1]]
            restarts = np.flatnonzero(changes) if changes.mean() < 1 / 64 else restarts
    markers = spans(names, restarts)
    if spelling(label) != "eventid":
        return markers
    # OpenViBE joins simultaneous codes with colons.
    return [marker._replace(name=code) for marker in markers for code in marker.name.split(":")]
