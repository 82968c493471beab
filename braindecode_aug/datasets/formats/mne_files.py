"""Read recordings and epochs in the formats that MNE supports, with their triggers and gaps."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from ..._core.channels import pick_channels
from ..._core.electrodes import own_positions
from ..settings import Data
from .recording import (
    Clock,
    Marker,
    NotARecordingError,
    Recording,
    check_size,
    labelled_trials,
)

_STIM_NAMES = (
    "stim",
    "sti 014",
    "status",
    "trigger",
    "trig",
    "marker",
    "markers",
    "event",
    "events",
)
_COMPOSITE_STIM_NAMES = ("STI101", "STI 014")  # These combine the individual trigger lines.
# An entry of the annotation signal: onset, optional duration, and texts that each end in byte 20.
_ENTRY = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)\0")


def stimulus_channels(raw: mne.io.BaseRaw, named: str | None) -> list[str]:
    """Return the channel that the user has named, or else those that look like stimulus channels."""
    if named:
        return [raw.ch_names[pick] for pick in pick_channels([named], raw.ch_names)]
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    stimuli = [name for name, kind in kinds if kind == "stim" or name.casefold() in _STIM_NAMES]
    return [name for name in _COMPOSITE_STIM_NAMES if name in stimuli][:1] or stimuli


def read_triggers(raw: mne.io.BaseRaw, channel: str, notes: list[str]) -> list[Marker]:
    """Return the events of `mne.find_events`, each lasting until the code changes."""
    values, sfreq = np.nan_to_num(raw.get_data([raw.ch_names.index(channel)])[0]), raw.info["sfreq"]
    if 0 < np.abs(values).max() < 0.5:  # MNE read it as EEG, and scaled it from microvolts.
        values = values * 1e6
    # BioSemi keeps the amplifier's state in the upper bits.
    codes = np.abs(np.rint(values).astype(np.int64) & (0xFFFF if channel == "Status" else -1))
    stim = mne.io.RawArray(codes[None], mne.create_info([channel], sfreq, "stim"))
    starts = mne.find_events(stim, channel, shortest_event=1)[:, 0]
    changes = np.flatnonzero(np.diff(codes, prepend=0))
    lengths = dict(zip(changes.tolist(), np.diff(changes, append=len(codes)).tolist(), strict=True))
    # The lines of a trigger port may rise one sample apart. Only the code that follows is kept.
    settled = starts[np.diff(starts, append=len(codes) + 1) > 1].tolist()
    ignored = [at for at in lengths.keys() - set(settled) if codes[at]]
    if n_lasting := sum(lengths[at] > 2 for at in ignored if at or len(changes) > 1):
        notes.append(
            f"In {channel}, {n_lasting} code(s) follow a higher code or begin at the first sample. "
            "As in mne.find_events, they are not counted as events."
        )
    return [Marker(at, lengths[at], str(codes[at])) for at in settled]


def read_fif(path: Path, data: Data) -> Recording:
    """Read a FIF file of raw data or of epochs, regardless of its name."""
    try:
        raw = mne.io.read_raw_fif(path)
    except ValueError as error:
        return _read_other_fif(path, data, error)
    return _from_raw(raw, data)


def _read_other_fif(path: Path, data: Data, not_raw: ValueError) -> Recording:
    try:
        epochs = mne.read_epochs(path)
    except MemoryError:
        raise
    except Exception:
        kind = mne.what(path)  # It is slow, as it tries every reader.
        if kind == "epochs":
            raise
        if kind in ("raw", "unknown"):
            raise not_raw from None
        raise NotARecordingError(f"it contains an MNE object of type {kind}.") from None
    recording = _from_epochs(epochs, data)
    # MNE continues x-epo.fif in x-epo-1.fif.
    later = (path.with_name(f"{path.stem}-{number}.fif") for number in range(1, 4))
    recording.parts = list(later) if path.stat().st_size > 2**30 else []
    return recording


def read_eeglab(path: Path, data: Data) -> Recording:
    """Read a continuous or an epoched set."""
    try:
        raw = mne.io.read_raw_eeglab(path)
        if "-99" in raw.annotations.description:  # a boundary among numbered events
            raw.annotations.rename({"-99": "boundary"})
        return _from_raw(raw, data)
    except TypeError as error:
        if "trials" not in str(error):
            raise
    epochs = mne.read_epochs_eeglab(path)
    recording = _from_epochs(epochs, data)
    if any("/" in marker.name for marker in recording.markers):
        recording.markers = labelled_trials(_time_locking_events(path))
    return recording


def _time_locking_events(path: Path) -> list[object]:
    """Find each epoch's event at time 0. MNE joins the names of all events within the epoch."""
    content = read_mat(str(path), variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content)["epoch"]
    pairs = zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    return [np.ravel(names)[np.abs(np.ravel(latencies)).argmin()] for names, latencies in pairs]


def read_raw(path: Path, data: Data) -> Recording:
    """Read a continuous recording."""
    with path.open("rb") as file:
        header = file.read(197)
    # These fields are EDF's. The file of an aborted run ends with its header.
    header_size, variant = header[184:192].strip(), header[192:]
    is_edf = path.suffix.casefold() in (".edf", ".bdf")
    if is_edf and header_size.isdigit() and int(header_size) == path.stat().st_size:
        raise NotARecordingError("it is empty.")
    try:
        raw = mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = mne.io.read_raw(path, encoding="latin1")  # EDF annotations from Windows
    if variant not in (b"EDF+D", b"BDF+D"):  # Only these may have pauses between their records.
        return _from_raw(raw, data)
    recording = _from_raw(raw.set_annotations(None), data)
    annotations = _apply_edf_record_times(recording, path)
    recording.markers += [] if data.labels else annotations
    return recording


def _from_raw(raw: mne.io.BaseRaw, data: Data) -> Recording:
    if not raw.n_times:
        raise NotARecordingError("it is empty.")
    check_size(2 * raw.n_times * raw.info["nchan"])
    stimuli = stimulus_channels(raw, data.labels)
    recording = _without_markers(raw)
    recording.excluded |= dict.fromkeys(stimuli, "stim")
    recording.parts = [Path(name) for name in raw.filenames[1:]]
    marks = raw.annotations
    onsets = marks.onset - raw.first_time
    recording.markers = recording.timed_markers(onsets, marks.duration, marks.description)
    recording.separate_breaks()
    triggers = [marker for name in stimuli for marker in read_triggers(raw, name, recording.notes)]
    recording.markers = sorted({*triggers, *([] if data.labels else recording.markers)})
    return recording


def _from_epochs(epochs: Any, data: Data) -> Recording:
    if not len(epochs.events):
        raise NotARecordingError("it is empty.")
    names = {code: name for name, code in epochs.event_id.items()}
    table = {} if epochs.metadata is None else epochs.metadata
    labels = table[data.labels] if data.labels in table else [names[c] for c in epochs.events[:, 2]]
    if data.labels and data.labels not in table:
        raise ValueError(f"data.labels is {data.labels!r}, but its metadata has no such column.")
    recording = _without_markers(epochs)
    recording.markers, recording.tmin = labelled_trials(labels), float(epochs.tmin)
    recording.subjects = np.array(table["subject"], str) if "subject" in table else None
    recording.sessions = np.array(table["session"], str) if "session" in table else None
    return recording


def _without_markers(instance: Any) -> Recording:
    """Convert the channels of MNE's Raw or Epochs, other than those of MEG."""
    info = instance.info
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    picks = [pick for pick, kind in enumerate(kinds.values()) if kind not in ("mag", "grad")]
    X, ch_names = instance.get_data(picks), [info["ch_names"][pick] for pick in picks]
    recording = Recording(X, float(info["sfreq"]), ch_names, [], has_unit=True)
    not_eeg = {name: kind for name, kind in kinds.items() if kind != "eeg"}
    recording.excluded = dict.fromkeys(info["bads"], "bad") | not_eeg
    recording.positions = own_positions(info)[picks]
    return recording


def _apply_edf_record_times(recording: Recording, path: Path) -> list[Marker]:
    """Record the gaps between the records of an EDF+D file, and return its annotations as markers."""
    records = [_ENTRY.findall(content) for content in _annotation_bytes(path)]
    if not records or not all(records):
        raise ValueError("it is discontinuous, but a record lacks its start time.")
    # Each record's first entry is its own start.
    starts = np.array([float(entries[0][0]) for entries in records])
    sfreq, n_samples = recording.sfreq or 1.0, recording.X.shape[1]
    per_record = n_samples // len(starts)
    times = np.add.outer(starts, np.arange(per_record) / sfreq).ravel()
    after_gaps = np.flatnonzero(np.abs(np.diff(times) * sfreq - 1) > 0.5) + 1
    recording.apply_clock(
        Clock(sfreq, np.maximum.accumulate(times), np.arange(len(times)), after_gaps)
    )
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
    labels = np.frombuffer(content, "S16", n_signals, offset=256)
    n_samples = np.frombuffer(content, "S8", n_signals, offset=256 + 216 * n_signals).astype(int)
    sizes = n_samples * (3 if content[0] == 255 else 2)  # BDF has three bytes per sample.
    is_annotation = np.repeat([b"DF Annotations" in label for label in labels], sizes)
    body = content[256 * (n_signals + 1) :]
    records = body[: len(body) // sizes.sum() * sizes.sum()].reshape(-1, sizes.sum())
    return [row.tobytes() for row in records[:, is_annotation]]


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeError:
        return text.decode("latin1")
