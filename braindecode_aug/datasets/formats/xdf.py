"""Read XDF, the file format of the Lab Streaming Layer."""

import logging
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from ..._core.arguments import match_name
from ..settings import Data
from .recording import (
    NotARecordingError,
    Recording,
    marker_name,
    numbered_channels,
    read_clock,
    sole_candidate,
)


def read_xdf(path: Path, data: Data) -> Recording:
    """Read the EEG stream, and align the markers of the other streams by their time stamps."""
    streams, notes = _load(path)
    signal = _signal_among(streams, data)
    X, nominal = np.asarray(signal["time_series"]).T, float(_info(signal, "nominal_srate"))
    recording = Recording(X, nominal or None, _channel_names(signal, len(X)), [], notes)
    recording.positions = _positions(signal, len(X))
    recording.apply_clock(read_clock(signal["time_stamps"]))
    for stream in _markers_among([s for s in streams if s is not signal], data):
        names = [",".join(map(marker_name, values)) for values in stream["time_series"]]
        recording.markers += recording.timed_markers(stream["time_stamps"], [0] * len(names), names)
    recording.markers.sort()
    return recording


def _load(path: Path) -> tuple[list[Any], list[str]]:
    """Return the streams that have samples, and a note if the file is damaged."""
    causes: list[BaseException | None] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            causes.append(sys.exception())
        return False

    # pyxdf reports a damaged file only in its log.
    log = logging.getLogger(pyxdf.load_xdf.__module__)
    log.addFilter(intercept)
    try:
        # Dejittering would hide lost samples, and misalign the markers with the signal.
        streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
    finally:
        log.removeFilter(intercept)
    if any(isinstance(cause, MemoryError) for cause in causes):
        raise MemoryError
    notes = ["The file is damaged, so only its readable part is used."] if causes else []
    return [stream for stream in streams if len(stream["time_stamps"])], notes


def _info(stream: Any, key: str) -> str:
    return str((stream["info"].get(key) or [""])[0] or "")


def _is_text(stream: Any) -> bool:
    return _info(stream, "channel_format") == "string"


def _named(streams: list[Any], name: str) -> list[Any]:
    name = match_name("stream", name, [_info(stream, "name") for stream in streams])
    return [stream for stream in streams if _info(stream, "name") == name]


def _signal_among(streams: list[Any], data: Data) -> Any:
    signals = [s for s in streams if not _is_text(s) and len(s["time_stamps"]) > 100]
    if data.signal:
        signals = _named(signals, data.signal)
    else:
        regular = [s for s in signals if float(_info(s, "nominal_srate")) > 0] or signals
        signals = [s for s in signals if _info(s, "type").casefold() == "eeg"] or regular
    if not signals:
        raise NotARecordingError("it has no EEG stream.")
    sole_candidate([_info(stream, "name") for stream in signals], "signal", "streams")
    return signals[0]


def _markers_among(streams: list[Any], data: Data) -> list[Any]:
    if data.labels:
        return _named(streams, data.labels)
    return [s for s in streams if _is_text(s) or float(_info(s, "nominal_srate")) == 0]


def _channel_names(stream: Any, count: int) -> list[str]:
    with suppress(KeyError, TypeError, IndexError):
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
        names = [channel["label"][0] for channel in channels]
        if len(set(names)) == count == len(names) and all(names):
            return names
    return numbered_channels(count)


def _positions(stream: Any, count: int) -> np.ndarray | None:
    """Return the channel locations, shape (n_channels, 3), with NaN for those that are unknown."""
    with suppress(KeyError, TypeError, IndexError, ValueError):
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
        locations = [(channel.get("location") or [{}])[0] or {} for channel in channels]
        xyz = np.array(
            [[(at.get(axis) or ["nan"])[0] for axis in "XYZ"] for at in locations], float
        )
        return np.where(xyz.any(axis=1, keepdims=True), xyz, np.nan).reshape(count, 3)
    return None
