"""A BIDS folder of continuous EEG."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import mne
import numpy as np

from .._core.arguments import match_name
from .._core.trials import check_finite
from .epoching.channels import fill_gaps
from .epoching.classes import class_name, default_classes, name_classes
from .epoching.cues import SHORTEST_TRIAL, USUAL_SECONDS, cut, without_repeats
from .formats.recording import Marker, check_size
from .formats.sidecars import mark_channels, read_events
from .layouts.bids import BIDSFile, find_recordings, one_file_each, pooled_kinds
from .layouts.names import compile_pattern
from .loading.folder import RecordingFile, RecordingFolder, existing_folder, reading

_MARKERS = ("bad", "edge", "boundary", "new_segment")


class BIDSFolder(RecordingFolder):
    """A BIDS folder of EEG recordings, as a MOABB dataset.

    Trials are cut at the events of each ``events.tsv``, whose ``trial_type`` is the class.
    Every trial is kept, also where it overlaps a span marked bad, and a paradigm's filter sees
    3 s of the recording on either side of it. Recordings are brought to the good EEG channels and
    the rate that they share.

    Parameters
    ----------
    path : str | Path
        The BIDS root.
    events : list of str | None
        The trial types to use, or ``"name=type"`` to rename one. None takes all of them.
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

    _KIND = "BIDSFolder"  # MOABB wants a dataset's code to begin as its class's name does.

    def __init__(
        self,
        path: str | Path,
        events: Sequence[str] | None = None,
        tmin: float = 0.0,
        tmax: float | None = None,
        task: str | None = None,
    ) -> None:
        self._load(existing_folder(path), events, (tmin, tmax), task)

    def _load(
        self,
        root: Path,
        events: Sequence[str] | None,
        window: tuple[float, float | None],
        task: str | None,
        pattern: re.Pattern[str] | None = None,
    ) -> None:
        sources = [
            s for s in find_recordings(root) if not pattern or pattern.search(s.path.as_posix())
        ]
        if task is not None:
            task = match_name("task", task, sorted({s.entities.get("task", "") for s in sources}))
            sources = [source for source in sources if source.entities.get("task") == task]
        sources, notices = one_file_each(sources)
        raws = {source: _open(source) for source in sources}
        markers = {source: _markers(source, raw) for source, raw in raws.items()}
        names = (marker.name for found in markers.values() for marker in found)
        counts = Counter(name for name in names if not name.startswith(_MARKERS))
        if not counts:
            raise ValueError(
                f"{root} holds no BIDS EEG recording with a trial_type in its events.tsv."
            )
        classes = name_classes(events or default_classes(sorted(counts)), counts)
        cues = {
            s: [m._replace(name=classes[m.name]) for m in found if m.name in classes]
            for s, found in markers.items()
        }
        lasting = [cue.duration for found in cues.values() for cue in found if cue.duration >= 0.5]
        duration = float(np.median(lasting)) if lasting else USUAL_SECONDS
        files = {}
        for source, raw in raws.items():
            if inside := _inside(source.path, raw, cues[source], notices):
                files[source] = _file_of(source, raw, inside, window, duration)
            else:
                wanted = ", ".join(dict.fromkeys(classes.values()))
                notices.append(
                    f"{source.path.name} is left out: it has none of the events {wanted}."
                )
        if not files:
            raise ValueError(f"{root} holds no trial. {notices[0]} Onsets must be in seconds.")
        if duration < SHORTEST_TRIAL and window[1] is None:
            notices.append(
                f"Trials last {duration:g} s, as their events do. If the imagery goes on after the cue, "
                "use --set preprocessing.tmax=4."
            )
        super().__init__(root, list(files.values()), self._KIND)
        self.notices += [*notices, *pooled_kinds(list(files))]
        self.marker_counts = counts


class BIDSSelection(BIDSFolder):
    """The recordings of a BIDS folder that match a pattern, or a single one."""

    _KIND = "BIDSSelection"

    def __init__(
        self,
        path: Path,
        pattern: str | None,
        events: Sequence[str] | None,
        window: tuple[float, float | None],
        task: str | None = None,
    ) -> None:
        self._load(path, events, window, task, compile_pattern(pattern) if pattern else None)


def _open(source: BIDSFile) -> mne.io.BaseRaw:
    # mne_bids.read_raw_bids skips a table of channels that it cannot parse, bad marks and
    # all, and splits a trial type whose events differ in their value.
    with reading(source.path):
        check_size(source.path.stat().st_size)
        raw = mne.io.read_raw(source.path, verbose="error")
    if table := source.sidecar("channels"):
        mark_channels(raw, table)
    return raw


def _markers(source: BIDSFile, raw: mne.io.BaseRaw) -> list[Marker]:
    if table := source.sidecar("events"):
        return [Marker(*row) for row in read_events(table).itertuples(index=False)]
    marks = raw.annotations
    names = (class_name(str(text)) for text in marks.description)
    return list(map(Marker, marks.onset - raw.first_time, marks.duration, names))


def _inside(
    path: Path, raw: mne.io.BaseRaw, cues: list[Marker], notices: list[str]
) -> list[Marker]:
    """Return the cues that lie in the recording, one for each trial."""
    inside = sorted(cue for cue in cues if -0.5 / raw.info["sfreq"] <= cue.onset <= raw.times[-1])
    if len(inside) < len(cues):
        notices.append(
            f"{path.name} has {len(cues) - len(inside)} events outside the recording or without "
            "an onset, which are left out."
        )
    once = without_repeats(inside)
    if len(once) < len(inside):
        notices.append(
            f"In {path.name}, {len(inside) - len(once)} events repeat one of their trial, and are not used."
        )
    return once


def _file_of(
    source: BIDSFile,
    raw: mne.io.BaseRaw,
    cues: list[Marker],
    window: tuple[float, float | None],
    duration: float,
) -> RecordingFile:
    (tmin, tmax), sfreq = window, raw.info["sfreq"]
    first, stop = (
        round(tmin * sfreq),
        round(duration * sfreq) if tmax is None else round(tmax * sfreq) + 1,
    )
    onsets = np.array([cue.onset for cue in cues])
    starts, n_times = np.rint(onsets * sfreq).astype(int) + first, stop - first
    outside = (starts < 0) | (starts + n_times > raw.n_times)
    if outside.any():
        raise ValueError(
            f"In {source.path}, the trial at {onsets[outside][0]:g} s does not fit in the "
            f"recording from {tmin:g} to {(stop - 1) / sfreq:g} s after its event. "
            "Set a shorter window with tmin and tmax."
        )
    subject, session = source.entities["sub"], source.entities.get("ses", "").casefold()
    trials = (
        [cue.name for cue in cues],
        first / sfreq,
        n_times,
        partial(_cut, source, starts, n_times),
    )
    return RecordingFile(source.path, subject, session, raw.info, *trials, is_continuous=True)


def _cut(
    source: BIDSFile, starts: np.ndarray, n_times: int, picks: list[str], margin: int = 0
) -> np.ndarray:
    signal = _open(source).get_data(picks=picks)
    check_finite(cut(signal, starts, n_times, 0), picks, "its signal")
    fill_gaps(signal)  # between trials
    return cut(signal, starts, n_times, margin)
