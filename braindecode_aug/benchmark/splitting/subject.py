"""A subject whose trials have been preprocessed."""

from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np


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
    sources: dict[str, list[Path]] = field(default_factory=dict)

    @property
    def session_names(self) -> list[str]:
        return list(dict.fromkeys(self.sessions.tolist()))

    def describe(self, rows: np.ndarray) -> str:
        """Say where trials come from, for a message."""
        sessions = list(dict.fromkeys(self.sessions[rows].tolist()))
        files = [path.name for name in sessions for path in self.sources.get(name, [])]
        where = f"subject {self.subject}, session {', '.join(sessions)}"
        return f"{where} ({', '.join(files)})" if files else where
