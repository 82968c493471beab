"""What folders of epochs files and BIDS folders share: making unlike files alike."""

import re
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from moabb.datasets.base import session_run_pattern

from ..._core.channels import channel_key, locate_channels, standard_spelling
from ..._core.names import natural_order, one_spelling
from ..._core.trials import check_finite
from ..epoching.classes import class_name
from ..isolated import PrecutDataset, isolate_trials


@dataclass(frozen=True)
class RecordingFile:
    """What one file holds, as far as its header tells."""

    path: Path
    subject: str
    session: str
    info: mne.Info
    labels: list[str]  # one a trial
    tmin: float  # the time of a trial's first sample, in seconds after its event
    n_times: int
    # Maps channel names to the trials in volts, of shape (n_trials, n_channels, n_times).
    # If they are cut from a continuous signal, it also takes the samples to add on either side.
    read: Callable[..., np.ndarray]
    is_continuous: bool = False

    @property
    def channels(self) -> list[str]:
        """The good EEG channels."""
        return [self.info["ch_names"][i] for i in mne.pick_types(self.info, eeg=True)]


class RecordingFolder(PrecutDataset):
    """Files of trials, brought to the channels, rate and time window that they all have."""

    def __init__(self, root: Path, files: Sequence[RecordingFile], kind: str) -> None:
        self.root = root
        self.notices: list[str] = []
        self.marker_counts = Counter(label for file in files for label in file.labels)
        self._files = sorted(files, key=lambda file: natural_order(file.path.name))
        self._ch_names = self._common_channels()
        sfreq = self._common_rate()
        names = one_spelling(file.subject for file in files)
        are_numbers = all(name.isdecimal() for name in names)
        self._subject_of: dict[str, Any] = {n: int(n) if are_numbers else names[n] for n in names}
        labels = one_spelling(file.session for file in files)
        session_names = _session_names(set(labels.values()))
        self._session_of = {label: session_names[labels[label]] for label in labels}
        self._by_subject: dict[Any, list[RecordingFile]] = {}
        for file in self._files:
            self._by_subject.setdefault(self._subject_of[file.subject], []).append(file)
        subjects = sorted(set(self._subject_of.values()), key=lambda s: natural_order(str(s)))
        classes = sorted({class_name(label) for file in files for label in file.labels})
        super().__init__(
            subjects,
            sfreq,
            *self._common_window(sfreq),
            sessions_per_subject=min(len(paths_by_session(self, s)) for s in subjects),
            events={name: code for code, name in enumerate(classes, start=1)},
            # MOABB caches results by this code, so two folders must not share one.
            code=f"{kind}-{zlib.crc32(bytes(root)):08x}",
        )

    def data_path(self, subject: Any, *args: Any, **kwargs: Any) -> list[Path]:
        """List a subject's files."""
        return [file.path for file in self._of(subject)]

    def _of(self, subject: Any) -> list[RecordingFile]:
        return self._by_subject.get(subject, [])

    def _get_single_subject_data(self, subject: Any) -> dict[str, dict[str, mne.io.BaseRaw]]:
        sessions: dict[str, dict[str, mne.io.BaseRaw]] = {}
        for session, raw in runs_of(self, subject):
            runs = sessions.setdefault(session, {})
            runs[str(len(runs))] = raw
        return sessions

    def _isolated(self, file: RecordingFile, context: float) -> mne.io.BaseRaw:
        sfreq, tmin, n_times = self.trial_window
        found = locate_channels(self._ch_names, file.channels)
        picks = [file.channels[found[name]] for name in self._ch_names]
        context = context if file.is_continuous else 0
        with reading(file.path):
            X = (
                file.read(picks, round(context * file.info["sfreq"]))
                if context
                else file.read(picks)
            )
        check_finite(X, self._ch_names, str(file.path))
        if file.info["sfreq"] != sfreq:
            X = mne.filter.resample(X, sfreq, file.info["sfreq"], npad="auto", verbose="error")
        margin = round(context * sfreq)
        length = n_times + 2 * margin
        start = max(0, min(round((tmin - file.tmin) * sfreq), X.shape[2] - length))
        labels = [class_name(label) for label in file.labels]
        info = mne.create_info(self._ch_names, sfreq, "eeg")
        return isolate_trials(X[:, :, start : start + length], labels, info, self.event_id, margin)

    def _common_channels(self) -> list[str]:
        layouts = Counter(tuple(map(standard_spelling, file.channels)) for file in self._files)
        common = list(layouts.most_common(1)[0][0])
        for file in self._files:
            if len(set(map(channel_key, file.channels))) < len(file.channels):
                raise ValueError(f"{file.path} has channels whose names differ only in case.")
            common = list(locate_channels(common, file.channels))
            if not common:
                raise ValueError(
                    f"{file.path} has no good EEG channel that the other files have. "
                    f"Its good EEG channels: {', '.join(file.channels) or 'none'}."
                )
        seen = [name for file in self._files for name in (*file.channels, *file.info["bads"])]
        left_out = {channel_key(name): name for name in seen if not locate_channels([name], common)}
        for name in left_out.values():
            lacking = next(f for f in self._files if not locate_channels([name], f.channels))
            self.notices.append(
                f"Channel {standard_spelling(name)} is left out of all files: it is bad or absent "
                f"in {lacking.path.name}."
            )
        return common

    def _common_rate(self) -> float:
        slowest = min(self._files, key=lambda file: file.info["sfreq"])
        sfreq = float(slowest.info["sfreq"])
        if faster := [file for file in self._files if file.info["sfreq"] != sfreq]:
            self.notices.append(
                f"{len(faster)} file(s), first {faster[0].path.name}, are resampled to "
                f"{sfreq:g} Hz, the rate of {slowest.path.name}."
            )
        return sfreq

    def _common_window(self, sfreq: float) -> tuple[float, int]:
        def end(file: RecordingFile) -> float:
            return file.tmin + file.n_times / file.info["sfreq"]

        latest, shortest = max(self._files, key=lambda f: f.tmin), min(self._files, key=end)
        n_times = int((end(shortest) - latest.tmin) * sfreq + 1e-6)
        if n_times < 2:
            raise ValueError(
                f"The trials of {latest.path} and {shortest.path} share no time window."
            )
        if any(file.n_times * sfreq / file.info["sfreq"] > n_times + 1 for file in self._files):
            self.notices.append(
                f"Trials are cut to {latest.tmin:g}–{end(shortest):g} s, which all files cover "
                f"(see {latest.path.name} and {shortest.path.name})."
            )
        return latest.tmin, n_times


def runs_of(
    folder: RecordingFolder, subject: Any, context: float = 3.0
) -> Iterator[tuple[str, mne.io.BaseRaw]]:
    """Yield each of a subject's files with its session, reading one at a time.

    A trial of a continuous recording comes with `context` seconds of it on either side, so that
    a filter gives what it would give on the whole recording.
    """
    for file in sorted(folder._of(subject), key=lambda file: natural_order(file.session)):
        yield folder._session_of[file.session], folder._isolated(file, context)


def paths_by_session(folder: RecordingFolder, subject: Any) -> dict[str, list[Path]]:
    """List the files of each of a subject's sessions."""
    paths: dict[str, list[Path]] = {}
    for file in folder._of(subject):
        paths.setdefault(folder._session_of[file.session], []).append(file.path)
    return paths


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever error its reader raises."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # Readers fail on a damaged file in every way there is.
        cause = str(error) or type(error).__name__
        raise ValueError(f"Could not read {path}: {cause}") from error


def existing_folder(path: str | Path) -> Path:
    """Return the absolute path of a folder that must exist."""
    folder = Path(path).expanduser().resolve()
    if not folder.is_dir():
        raise ValueError(f"There is no folder {path}.")
    return folder


def _session_names(labels: set[str]) -> dict[str, str]:
    """Keep session labels that MOABB accepts; else number them, which it requires."""
    matches = [re.fullmatch(session_run_pattern(), label) for label in labels]
    if len({int(match[1]) for match in matches if match}) == len(labels):
        return {label: label for label in labels}
    names = {}
    for number, label in enumerate(sorted(labels, key=natural_order)):
        word = re.sub("[^a-zA-Z0-9]", "", label)
        names[label] = f"{number}{'ses' if word[:1].isdigit() else ''}{word}"
    return names
