"""Recordings and epochs in the formats that MNE reads."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from ..._core.channels import pick_channels
from ..settings import Data
from .recording import (
    Marker,
    NotARecordingError,
    Recording,
    check_size,
    choose_rate,
    labelled_trials,
    marker_name,
)


def read_fif(path: Path, data: Data) -> Recording:
    """Read a FIF file by what it holds, whatever it is called."""
    kind = mne.what(path)
    if kind == "epochs":
        epochs = mne.read_epochs(path, preload=False)
        recording = _from_epochs(epochs, data)
        # MNE continues x-epo.fif in x-epo-1.fif.
        later = (path.with_name(f"{path.stem}-{number}.fif") for number in range(1, 4))
        recording.parts = list(later) if path.stat().st_size > 2**30 else []
        return recording
    if kind not in ("raw", "unknown"):
        raise NotARecordingError(f"it holds MNE's {kind}.")
    return _from_raw(mne.io.read_raw_fif(path), data)


def read_eeglab(path: Path, data: Data) -> Recording:
    """Read a continuous or an epoched set."""
    try:
        return _from_raw(mne.io.read_raw_eeglab(path), data)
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
    try:
        raw = mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = mne.io.read_raw(path, encoding="latin1")  # EDF annotations from Windows
    return _from_raw(raw, data)


def _from_raw(raw: mne.io.BaseRaw, data: Data) -> Recording:
    check_size(2 * raw.n_times * raw.info["nchan"])
    notes: list[str] = []
    sfreq = choose_rate(raw.info["sfreq"], None, data, notes)
    stimuli = _stimulus_channels(raw, data)
    marks = raw.annotations
    names = map(marker_name, marks.description)
    markers = list(map(Marker, marks.onset - raw.first_time, marks.duration, names))
    from_channels = [marker for pick in stimuli for marker in _pulses(raw, pick)]
    markers = from_channels if data.labels and stimuli else markers + from_channels
    picks, excluded = _channels(raw.info)
    excluded |= {raw.ch_names[pick]: "stim" for pick in stimuli}
    return Recording(
        raw.get_data(picks),
        sfreq,
        [raw.ch_names[pick] for pick in picks],
        sorted(set(markers)),
        notes,
        has_unit=True,
        excluded=excluded,
        parts=[Path(name) for name in raw.filenames[1:]],
    )


def _stimulus_channels(raw: mne.io.BaseRaw, data: Data) -> list[int]:
    if data.labels:
        return pick_channels([data.labels], raw.ch_names)
    words = ("stim", "sti 014", "status", "trigger", "trig", "marker", "markers", "event", "events")
    kinds = raw.get_channel_types()
    return [
        i for i, name in enumerate(raw.ch_names) if kinds[i] == "stim" or name.casefold() in words
    ]


def _pulses(raw: mne.io.BaseRaw, pick: int) -> list[Marker]:
    """Make a marker of each step to a code other than 0."""
    values = np.nan_to_num(raw.get_data([pick])[0])
    if 0 < np.abs(values).max() < 0.5:  # It was taken for EEG, and scaled from microvolts.
        values = values * 1e6
    # BioSemi keeps the amplifier's state in the upper bits.
    is_biosemi = raw.ch_names[pick] == "Status"
    codes = np.rint(values).astype(np.int64) & (0xFFFF if is_biosemi else -1)
    starts = np.flatnonzero(np.diff(codes, prepend=0))
    lengths, sfreq = np.diff(starts, append=len(codes)), raw.info["sfreq"]
    found = zip(starts.tolist(), lengths.tolist(), codes[starts].tolist(), strict=True)
    return [Marker(at / sfreq, length / sfreq, str(code)) for at, length, code in found if code]


def _from_epochs(epochs: Any, data: Data) -> Recording:
    notes: list[str] = []
    picks, excluded = _channels(epochs.info)
    names = {code: name for name, code in epochs.event_id.items()}
    table = {} if epochs.metadata is None else epochs.metadata
    labels = table[data.labels] if data.labels in table else [names[c] for c in epochs.events[:, 2]]
    if data.labels and data.labels not in table:
        raise ValueError(f"its metadata has no column {data.labels!r}, which data.labels names.")
    return Recording(
        epochs.get_data(picks),
        choose_rate(epochs.info["sfreq"], None, data, notes),
        [epochs.ch_names[pick] for pick in picks],
        labelled_trials(labels),
        notes,
        has_unit=True,
        tmin=float(epochs.tmin),
        excluded=excluded,
        subjects=np.array(table["subject"], str) if "subject" in table else None,
        sessions=np.array(table["session"], str) if "session" in table else None,
    )


def _channels(info: mne.Info) -> tuple[list[int], dict[str, str]]:
    """Return the channels other than MEG, and those of them that the file excludes from the EEG."""
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    picks = [pick for pick, kind in enumerate(kinds.values()) if kind not in ("mag", "grad")]
    others = {name: kind for name, kind in kinds.items() if kind != "eeg"}
    return picks, dict.fromkeys(info["bads"], "bad") | others
