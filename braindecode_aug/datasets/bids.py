"""A BIDS folder of continuous EEG."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

from .._core.arguments import match_name
from .folder import RecordingFile, RecordingFolder, class_name, existing_folder, reading
from .sidecars import mark_channels, read_events

_FORMATS = [".edf", ".bdf", ".vhdr", ".set", ".fif"]
_MARKERS = ("bad", "edge", "boundary", "new_segment")


class BIDSFolder(RecordingFolder):
    """A BIDS folder of EEG recordings, as a MOABB dataset.

    Trials are cut at the events of each ``events.tsv``, whose ``trial_type`` is the class.
    Every trial is kept, also where it overlaps a span marked bad, and a paradigm's filter sees
    each one alone. Recordings are brought to the good EEG channels and the rate that they share.

    Parameters
    ----------
    path : str | Path
        The BIDS root.
    events : list of str | None
        The trial types to use. None takes all of them.
    tmin : float
        Start of a trial, in seconds after its event.
    tmax : float | None
        Time of a trial's last sample. None ends trials after the median duration of the events
        that last half a second or more, or after 4 s if none does.
    task : str | None
        The task to read, where the folder holds several.

    Attributes
    ----------
    notices : list of str
        What had to be left out or changed to make the recordings alike.
    """

    def __init__(
        self,
        path: str | Path,
        events: Sequence[str] | None = None,
        tmin: float = 0.0,
        tmax: float | None = None,
        task: str | None = None,
    ) -> None:
        root = existing_folder(path)
        self._sources = {Path(source.fpath): source for source in find_recordings(root)}
        if task is not None:
            task = match_name("task", task, sorted({s.task for s in self._sources.values()}))
            self._sources = {path: s for path, s in self._sources.items() if s.task == task}
        raws = {path: self._open(path) for path in self._sources}
        tables = {path: self._events(path, raw) for path, raw in raws.items()}
        names = {name for table in tables.values() for name in table["name"]}
        found = sorted(name for name in names if not name.startswith(_MARKERS))
        if not found:
            raise ValueError(
                f"{root} holds no BIDS EEG recording with a trial_type in its events.tsv."
            )
        wanted = (
            default_classes(found)
            if events is None
            else [match_name("event", e, found) for e in events]
        )
        trials = {path: table[table["name"].isin(wanted)] for path, table in tables.items()}
        durations = np.concatenate([table["duration"] for table in trials.values()])
        lasting = durations[durations >= 0.5]
        duration = float(np.median(lasting)) if len(lasting) else 4.0

        files, notices = [], []
        for file, raw in raws.items():
            sfreq = raw.info["sfreq"]
            inside = trials[file]["onset"].between(-0.5 / sfreq, raw.times[-1])
            if not inside.all():
                notices.append(
                    f"{file.name} has {(~inside).sum()} events outside the recording or without "
                    "an onset, which are left out."
                )
            if not inside.any():
                notices.append(
                    f"{file.name} is left out: it has none of the events {', '.join(wanted)}."
                )
                continue
            stop = round(duration * sfreq) if tmax is None else round(tmax * sfreq) + 1
            first = round(tmin * sfreq)
            onsets = trials[file]["onset"][inside].to_numpy()
            starts = np.rint(onsets * sfreq).astype(int) + first
            outside = (starts < 0) | (starts + stop - first > raw.n_times)
            if outside.any():
                raise ValueError(
                    f"In {file}, the trial at {onsets[outside][0]:g} s does not fit in the "
                    f"recording from {tmin:g} to {(stop - 1) / sfreq:g} s after its event. "
                    "Set a shorter window with tmin and tmax."
                )
            read = partial(self._cut, file, starts, stop - first)
            source, labels = self._sources[file], trials[file]["name"][inside].tolist()
            session = (source.session or "").casefold()
            files.append(
                RecordingFile(
                    file,
                    source.subject,
                    session,
                    raw.info,
                    labels,
                    first / sfreq,
                    stop - first,
                    read,
                )
            )
        if not files:
            raise ValueError(f"{root} holds no trial. {notices[0]} Onsets must be in seconds.")
        super().__init__(root, files, "BIDSFolder")
        self.notices += notices

    def _open(self, path: Path) -> mne.io.BaseRaw:
        # mne_bids.read_raw_bids skips a table of channels that it cannot parse, bad marks and
        # all, and splits a trial type whose events differ in their value.
        with reading(path):
            raw = mne.io.read_raw(path, verbose="error")
        if table := self._sidecar(path, "channels"):
            mark_channels(raw, table)
        return raw

    def _events(self, path: Path, raw: mne.io.BaseRaw) -> pd.DataFrame:
        if table := self._sidecar(path, "events"):
            return read_events(table)
        marks = raw.annotations
        return pd.DataFrame(
            {
                "onset": marks.onset - raw.first_time,
                "duration": marks.duration,
                "name": [class_name(str(text)) for text in marks.description],
            }
        )

    def _sidecar(self, path: Path, suffix: str) -> Path | None:
        return self._sources[path].find_matching_sidecar(suffix, ".tsv", on_error="ignore")

    def _cut(self, path: Path, starts: np.ndarray, n_times: int, picks: list[str]) -> np.ndarray:
        signal = self._open(path).get_data(picks=picks)
        return signal[:, starts[:, None] + np.arange(n_times)].swapaxes(0, 1)


def find_recordings(root: Path) -> list[mne_bids.BIDSPath]:
    """List the raw EEG recordings of a BIDS folder, without its derivatives."""
    return mne_bids.find_matching_paths(
        root, datatypes="eeg", suffixes="eeg", extensions=_FORMATS, ignore_nosub=True
    )


def default_classes(events: Sequence[str]) -> list[str]:
    """Leave out the pauses between trials, if two classes remain without them."""
    imagery = [event for event in events if event != "rest"]
    return imagery if len(imagery) >= 2 else list(events)
