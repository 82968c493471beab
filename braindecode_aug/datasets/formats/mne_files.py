"""Recordings and epochs in the formats that MNE reads."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from ..._core.electrodes import own_positions
from ..settings import Data
from . import edf
from .recording import (
    NotARecordingError,
    Recording,
    check_size,
    labelled_trials,
)
from .triggers import read_triggers, stimulus_channels


def read_fif(path: Path, data: Data) -> Recording:
    """Read a FIF file by what it holds, whatever it is called."""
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
        raise NotARecordingError(f"it holds MNE's {kind}.") from None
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
    if path.suffix.casefold() in (".edf", ".bdf") and edf.is_empty(path):
        raise NotARecordingError("it is empty.")
    try:
        raw = mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = mne.io.read_raw(path, encoding="latin1")  # EDF annotations from Windows
    if not edf.is_discontinuous(path):
        return _from_raw(raw, data)
    recording = _from_raw(raw.set_annotations(None), data)
    annotations = edf.follow_records(recording, path)
    recording.markers += [] if data.labels else annotations
    return recording


def _from_raw(raw: mne.io.BaseRaw, data: Data) -> Recording:
    if not raw.n_times:
        raise NotARecordingError("it is empty.")
    check_size(2 * raw.n_times * raw.info["nchan"])
    picks, excluded = _channels(raw.info)
    stimuli = stimulus_channels(raw, data.labels)
    recording = Recording(
        raw.get_data(picks),
        float(raw.info["sfreq"]),
        [raw.ch_names[pick] for pick in picks],
        [],
        has_unit=True,
        excluded=excluded | dict.fromkeys(stimuli, "stim"),
        positions=own_positions(raw.info)[picks],
        parts=[Path(name) for name in raw.filenames[1:]],
    )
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
    picks, excluded = _channels(epochs.info)
    names = {code: name for name, code in epochs.event_id.items()}
    table = {} if epochs.metadata is None else epochs.metadata
    labels = table[data.labels] if data.labels in table else [names[c] for c in epochs.events[:, 2]]
    if data.labels and data.labels not in table:
        raise ValueError(f"its metadata has no column {data.labels!r}, which data.labels names.")
    return Recording(
        epochs.get_data(picks),
        float(epochs.info["sfreq"]),
        [epochs.ch_names[pick] for pick in picks],
        labelled_trials(labels),
        has_unit=True,
        tmin=float(epochs.tmin),
        excluded=excluded,
        positions=own_positions(epochs.info)[picks],
        subjects=np.array(table["subject"], str) if "subject" in table else None,
        sessions=np.array(table["session"], str) if "session" in table else None,
    )


def _channels(info: mne.Info) -> tuple[list[int], dict[str, str]]:
    """Return the channels other than MEG, and those of them that the file excludes from the EEG."""
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    picks = [pick for pick, kind in enumerate(kinds.values()) if kind not in ("mag", "grad")]
    others = {name: kind for name, kind in kinds.items() if kind != "eeg"}
    return picks, dict.fromkeys(info["bads"], "bad") | others
