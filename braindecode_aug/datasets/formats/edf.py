"""The timing of a discontinuous EDF+ or BDF+ file, whose records MNE joins end to end."""

import re
from pathlib import Path

import numpy as np

from .clock import Clock
from .recording import Marker, Recording

# An entry of the annotation signal: onset, optional duration, and texts that each end in byte 20.
_ENTRY = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)\0")


def is_empty(path: Path) -> bool:
    """Return whether a file ends with its header, as that of an aborted run does."""
    with path.open("rb") as file:
        header_size = file.read(192)[184:].strip()
    return header_size.isdigit() and path.stat().st_size == int(header_size)


def is_discontinuous(path: Path) -> bool:
    """Return whether the header says that there may be pauses between the records."""
    with path.open("rb") as file:
        return file.read(197)[192:] in (b"EDF+D", b"BDF+D")


def follow_records(recording: Recording, path: Path) -> list[Marker]:
    """Give a recording the gaps between its records, and return its annotations at their samples."""
    records = [_ENTRY.findall(content) for content in _annotation_bytes(path)]
    if not records or not all(records):
        raise ValueError("it is discontinuous, but a record lacks its start time.")
    # Each record's first entry is its own start.
    starts = np.array([float(entries[0][0]) for entries in records])
    sfreq, n_samples = recording.sfreq or 1.0, recording.X.shape[1]
    per_record = n_samples // len(starts)
    times = np.add.outer(starts, np.arange(per_record) / sfreq).ravel()
    after_gaps = np.flatnonzero(np.abs(np.diff(times) * sfreq - 1) > 0.5) + 1
    recording.follow(Clock(sfreq, np.maximum.accumulate(times), np.arange(len(times)), after_gaps))
    events = [
        (float(onset), float(duration or 0), _decode(text))
        for entries in records
        for onset, duration, texts in entries
        for text in filter(None, texts.split(b"\x14"))
    ]
    return recording.timed_markers(*zip(*events, strict=True)) if events else []


def _annotation_bytes(path: Path) -> list[bytes]:
    """Return the content of the annotation signals in each record."""
    content = np.memmap(path, np.uint8, "r")
    n_signals = int(bytes(content[252:256]))

    def field(offset: int, width: int) -> list[bytes]:
        first = 256 + offset * n_signals
        return [bytes(content[first + width * i :][:width]) for i in range(n_signals)]

    sizes = np.array(list(map(int, field(216, 8)))) * (3 if content[0] == 255 else 2)
    is_annotation = np.repeat([b"DF Annotations" in label for label in field(0, 16)], sizes)
    body = content[256 * (n_signals + 1) :]
    records = body[: len(body) // sizes.sum() * sizes.sum()].reshape(-1, sizes.sum())
    return [row.tobytes() for row in records[:, is_annotation]]


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeError:
        return text.decode("latin1")
