"""What is kept of a recording between its first reading and its second."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..formats.lookup import reading
from ..formats.recording import Marker, Recording
from ..layouts.discovery import Candidate
from ..layouts.layout import Layout
from ..layouts.names import relative
from .channels import choose_channels
from .units import size_and_offsets

_PROBE_SECONDS, _PROBE_BAND = 2, (8, 24)


@dataclass(frozen=True)
class Outline:
    """All that is needed to plan a recording's trials, without its signal."""

    candidate: Candidate
    name: str  # for messages: the path from the folder that was given
    recording: Recording  # whose X has no channels
    channels: dict[str, int]  # the row of each usable EEG channel
    size: float
    offsets: np.ndarray
    missing: np.ndarray  # the samples, or the trials, in which a channel has no value
    probes: dict[float, np.ndarray]  # a short spectrum after some markers, by their place

    @classmethod
    def of(cls, candidate: Candidate, recording: Recording, layout: Layout) -> "Outline":
        if not np.isfinite(recording.X).any():
            raise ValueError(f"{candidate.path} has NaN or infinity in every sample.")
        with reading(candidate.path):
            channels = choose_channels(recording, layout.data)
            rows = list(channels.values())
            size, offsets = size_and_offsets(recording, rows)
            if offsets.any():
                recording.notes.append("Large offsets are subtracted from the channels.")
            missing, probes = _missing(recording, rows), _probes(recording, rows[:2])
        recording.X = np.empty((*recording.X.shape[:-2], 0, recording.X.shape[-1]))
        name = relative(candidate.path, layout.root)
        return cls(candidate, name, recording, channels, size, offsets, missing, probes)

    @property
    def notes(self) -> list[str]:
        return self.recording.notes

    def is_unbroken(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Mark the spans of samples that lie in the recording, with no gap or missing value."""
        gaps, missing = np.sort(self.recording.gaps), self.missing
        is_inside = (starts >= 0) & (stops <= self.recording.X.shape[-1])
        has_no_gap = np.searchsorted(gaps, starts + 1) == np.searchsorted(gaps, stops)
        has_all = np.searchsorted(missing, starts) == np.searchsorted(missing, stops)
        return is_inside & has_no_gap & has_all

    def read_signal(self, channels: Sequence[str], trials: np.ndarray | None) -> np.ndarray:
        """Read some channels again, without their offsets and in the file's unit."""
        X = self.candidate.read().X
        X = X if trials is None else X[trials]
        X = X[..., [self.channels[name] for name in channels], :].astype(float, copy=False)
        X -= self.offsets[[list(self.channels).index(name) for name in channels], None]
        return X

    def fingerprint(self, cues: Sequence[Marker], rows: Sequence[int]) -> np.ndarray:
        """Return a vector that is nearly the same for a copy, in any format or pass band."""
        places = [cue.onset for cue in cues] if self.recording.is_continuous else rows
        spectra = [self.probes[place] for place in places[:3] if place in self.probes]
        vector = np.concatenate([np.zeros(0), *spectra])
        return vector / (np.linalg.norm(vector) or 1)


def _missing(recording: Recording, rows: list[int]) -> np.ndarray:
    is_missing = np.zeros(recording.X.shape[-1 if recording.is_continuous else 0], bool)
    for row in rows:
        is_bad = ~np.isfinite(recording.X[..., row, :])
        is_missing |= is_bad if recording.is_continuous else is_bad.any(axis=1)
    return np.flatnonzero(is_missing)


def _probes(recording: Recording, rows: list[int]) -> dict[float, np.ndarray]:
    """Take the spectrum after the first few markers of each kind, as any kind may be a class."""
    length, seen = round(_PROBE_SECONDS * recording.sfreq), Counter[str]()
    band = slice(*(_PROBE_SECONDS * hertz for hertz in _PROBE_BAND))
    probes = {}
    for number, marker in enumerate(recording.markers):
        seen[marker.name] += 1
        if seen[marker.name] > 6 or len(seen) > 100 or np.isnan(marker.onset):
            continue
        seconds = marker.onset if recording.is_continuous else -recording.tmin
        start = max(0, round(seconds * recording.sfreq))
        source = recording.X if recording.is_continuous else recording.X[number]
        piece = np.nan_to_num(
            source[rows, start : start + length].astype(float), posinf=0, neginf=0
        )
        if piece.shape[1] > 1:
            tapered = (piece - piece.mean(axis=1, keepdims=True)) * np.hanning(piece.shape[1])
            probes[marker.onset if recording.is_continuous else number] = np.fft.rfft(
                tapered, length
            )[:, band].ravel()
    return probes
