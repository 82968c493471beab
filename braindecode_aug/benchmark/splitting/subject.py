"""A subject whose trials have been preprocessed."""

import errno
import hashlib
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np

from ..._core.electrodes import overriding_positions
from ...datasets.loading.source import SubjectTrials, common_length


@dataclass(frozen=True)
class LoadedSubject:
    """One subject's preprocessed trials: the labels in memory, the signal in a file."""

    subject: str
    file: Path  # float32 of shape (n_trials, n_channels, n_times), in microvolts
    y: np.ndarray
    sessions: np.ndarray
    info: mne.Info
    n_times: int
    digest: str
    in_test_run: np.ndarray  # Some datasets keep their split in the runs of one session.
    sources: dict[str, list[str]] = field(default_factory=dict)
    tmin: float = 0.0  # the time of the first sample, in seconds after the cue

    @property
    def session_names(self) -> list[str]:
        return list(dict.fromkeys(self.sessions.tolist()))

    def describe(self, rows: np.ndarray) -> str:
        """Say where trials come from, for a message."""
        sessions = list(dict.fromkeys(self.sessions[rows].tolist()))
        files = [file for name in sessions for file in self.sources.get(name, [])]
        where = f"subject {self.subject}, session {', '.join(sessions)}"
        return f"{where} ({', '.join(files)})" if files else where


def store_subject(name: object, trials: SubjectTrials, folder: Path, tmin: float) -> LoadedSubject:
    """Write a subject's signal to a new file in `folder`, and fingerprint all that a fit can see of it."""
    X, y, sessions, info = trials.X, trials.y, trials.sessions, trials.info
    file = folder / f"{uuid.uuid4().hex}.npy"
    try:
        np.save(file, X)
    except OSError as error:  # NumPy's says only how many values it wrote.
        cause = error.strerror or "the disk is full, or limits the size of files"
        raise OSError(
            error.errno or errno.ENOSPC,
            f"Could not write {X.nbytes / 1e6:.0f} MB of trials: {cause}. Free some space, or choose "
            "another --output",
            str(file),
        ) from error
    digest = hashlib.sha256(X.tobytes())
    digest.update(repr((X.shape, y.tolist(), list(info["ch_names"]), info["sfreq"], tmin)).encode())
    if (positions := overriding_positions(info)) is not None:
        digest.update(positions.tobytes())
    # Session boundaries affect a model that aligns sessions; their names do not.
    digest.update((sessions[1:] != sessions[:-1]).tobytes())
    facts = (info, X.shape[2], digest.hexdigest(), trials.in_test_run, trials.files, tmin)
    return LoadedSubject(str(name), file, y, sessions, *facts)


def with_common_length(subjects: Sequence[LoadedSubject]) -> dict[str, LoadedSubject]:
    """Index subjects by name, and crop those that resampling has left with one extra sample."""
    n_times = common_length((subject.info["sfreq"], subject.n_times) for subject in subjects)
    return {subject.subject: _cropped(subject, n_times) for subject in subjects}


def _cropped(full: LoadedSubject, n_times: int | None) -> LoadedSubject:
    if not n_times or full.n_times <= n_times:
        return full
    X = np.ascontiguousarray(np.load(full.file)[..., :n_times])
    full.file.unlink()
    trials = SubjectTrials(X, full.y, full.sessions, full.info, full.in_test_run, full.sources)
    return store_subject(full.subject, trials, full.file.parent, full.tmin)
