"""Read each recording once, and keep only what is needed to plan its trials."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..formats.recording import Hints, Marker, Recording
from ..layouts.discovery import Candidate
from .channels import choose_channels, size_and_offsets

_PROBE_SECONDS, _PROBE_BAND = 2, (8, 24)


@dataclass(frozen=True)
class Survey:
    """What a recording holds, without its signal."""

    candidate: Candidate
    outline: Recording  # whose X has no channels
    channels: dict[str, int]
    size: float
    offsets: np.ndarray
    missing: np.ndarray  # the samples, or the trials, in which a channel has no value
    probes: dict[float, np.ndarray]  # a short spectrum after some markers, by their place

    @classmethod
    def of(cls, candidate: Candidate, recording: Recording, hints: Hints) -> "Survey":
        channels = choose_channels(recording, hints)
        rows = list(channels.values())
        size, offsets = size_and_offsets(recording, rows)
        if offsets.any():
            recording.notes.append("Large offsets are taken from the channels.")
        is_missing = np.zeros(recording.X.shape[-1 if recording.is_continuous else 0], bool)
        for row in rows:
            bad = ~np.isfinite(recording.X[..., row, :])
            is_missing |= bad if recording.is_continuous else bad.any(axis=1)
        probes = _probes(recording, rows[:2])
        recording.X = np.empty((*recording.X.shape[:-2], 0, recording.X.shape[-1]))
        return cls(
            candidate, recording, channels, size, offsets, np.flatnonzero(is_missing), probes
        )

    @property
    def counts(self) -> Counter[str]:
        return Counter(marker.name for marker in self.outline.markers)

    def fingerprint(self, cues: Sequence[Marker], rows: Sequence[int]) -> np.ndarray:
        """Return a vector that is nearly the same for a copy, in any format or pass band."""
        places = [cue.onset for cue in cues] if self.outline.is_continuous else rows
        spectra = [self.probes[place] for place in places[:3] if place in self.probes]
        vector = np.concatenate([np.zeros(0), *spectra])
        return vector / (np.linalg.norm(vector) or 1)


def _probes(recording: Recording, rows: list[int]) -> dict[float, np.ndarray]:
    """Take the spectrum after the first few markers of each kind, as any kind may be a class."""
    length, seen = round(_PROBE_SECONDS * recording.sfreq), Counter[str]()
    band = slice(*(_PROBE_SECONDS * hertz for hertz in _PROBE_BAND))
    probes = {}
    for number, marker in enumerate(recording.markers):
        seen[marker.name] += 1
        if seen[marker.name] > 6 or len(seen) > 100:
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
