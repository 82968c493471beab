"""Recognise a second file of one recording, in any format or pass band."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..formats.recording import Recording

_SECONDS, _BAND = 2, (8, 24)


def probe_spectra(recording: Recording, rows: list[int], sfreq: float) -> dict[int, np.ndarray]:
    """Compute the spectrum after the first few markers of each kind, as any may be a class."""
    length, seen = round(_SECONDS * sfreq), Counter[str]()
    band = slice(*(_SECONDS * hertz for hertz in _BAND))
    probes = {}
    for number, marker in enumerate(recording.markers):
        seen[marker.name] += 1
        if seen[marker.name] > 6 or len(seen) > 100 or np.isnan(marker.start):
            continue
        start = max(0, round(marker.start if recording.is_continuous else -recording.tmin * sfreq))
        source = recording.X if recording.is_continuous else recording.X[number]
        piece = np.nan_to_num(
            source[rows, start : start + length].astype(float), posinf=0, neginf=0
        )
        if piece.shape[1] > 1:
            tapered = (piece - piece.mean(axis=1, keepdims=True)) * np.hanning(piece.shape[1])
            probes[number] = np.fft.rfft(tapered, length)[:, band].ravel()
    return probes


def fingerprint(probes: dict[int, np.ndarray], markers: Sequence[int]) -> np.ndarray:
    """Return a unit vector of the first trials' spectra, which is nearly the same for a copy."""
    vector = np.concatenate([np.zeros(0), *(probes[row] for row in markers[:3] if row in probes)])
    return vector / (np.linalg.norm(vector) or 1)
