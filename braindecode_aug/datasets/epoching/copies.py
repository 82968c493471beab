"""Recognise a trial that was stored twice, in any file, format or pass band.

Spectra find a copy that was filtered or resampled. The search for shared stretches, which
`find_leaks` uses too, finds one that was shifted or whose channels were renamed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.channels import standard_rank
from ...leaks.stretches import shared_stretches
from ..formats.recording import Recording

_SECONDS, _BAND = 2, (8, 24)
_MOST_MARKERS = 20_000
_MOST_REPEATS = 3  # of a trial in its own file
# How often unrelated trials may be as alike as a copy: alone, and each of two in a row.
_BY_CHANCE, _BY_CHANCE_IN_A_ROW = 1e-12, 1e-6


class Probes(NamedTuple):
    """A unit vector for each of some trials, which is nearly the same for a copy."""

    vectors: np.ndarray  # (n_trials, n_values), complex
    seconds: float  # of signal that each stands for
    signals: np.ndarray  # (n_trials, n_channels, n_times), of the file's first channels

    def of(self, markers: list[int]) -> "Probes":
        """Select the trials that start at these markers."""
        return Probes(self.vectors[markers], self.seconds, self.signals[markers])


def probe_markers(recording: Recording, channels: Mapping[str, int], sfreq: float) -> Probes:
    """Take the whitened spectrum of some channels after each marker, as any may be a class."""
    rows = [channels[name] for name in sorted(channels, key=standard_rank)[:2]]
    first_rows = sorted(channels.values())[:2]
    length, band = round(_SECONDS * sfreq), slice(*(_SECONDS * hertz for hertz in _BAND))
    n_values = len(rows) * len(range(length // 2 + 1)[band])
    spectra = np.zeros((len(recording.markers), n_values), np.complex64)
    first = 0 if recording.is_continuous else max(0, round(-recording.tmin * sfreq))
    size = min(length, recording.X.shape[-1] - first)
    signals = np.zeros((len(spectra), len(first_rows), max(size, 0)), np.float32)
    for number, marker in enumerate(recording.markers[:_MOST_MARKERS]):
        start = round(np.nan_to_num(marker.start, nan=-1)) if recording.is_continuous else first
        source = recording.X if recording.is_continuous else recording.X[number]
        piece = source[rows + first_rows, max(start, 0) : max(start + size, 0)].astype(float)
        if piece.shape[1] == size > 2:
            piece = np.nan_to_num(piece, posinf=0, neginf=0)
            piece -= piece.mean(axis=1, keepdims=True)
            tapered, signals[number] = piece[: len(rows)] * np.hanning(size), piece[len(rows) :]
            spectrum = np.fft.rfft(tapered / np.ptp(tapered).clip(1e-30), length)
            spectra[number] = spectrum[:, band].ravel()
    # Whitening keeps a strong rhythm from making all trials alike, and undoes a filter's gain.
    spectra /= np.abs(spectra).sum(axis=0).clip(1e-20)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-20)
    return Probes(spectra, size / sfreq, signals)


def find_copies(probes: Sequence[Probes], labels: Sequence[Sequence[str]]) -> list[np.ndarray]:
    """For each trial of a person's files, return the file that has its original; -1 for itself.

    The larger file has the originals, unless it joins several others.
    """
    files = range(len(probes))
    names = [np.array(own) for own in labels]
    within = [_alike(one, one) for one in probes]
    # Trials that are like many others, or like those of another class, are stereotyped signals.
    is_distinct = [
        (found.sum(axis=1) <= 1 + _MOST_REPEATS) & ~(found & (own[:, None] != own)).any(axis=1)
        for found, own in zip(within, names, strict=True)
    ]
    matches = {}
    for a in files:
        for b, shared in enumerate(_sharing(probes[a], probes[:a])):
            found = (shared | _alike(probes[a], probes[b])) & (names[a][:, None] == names[b])
            if (found := found & is_distinct[a][:, None] & is_distinct[b]).any():
                matches[a, b], matches[b, a] = found, found.T

    def joins_others(file: int) -> bool:
        shared = [found.any(axis=1) for (a, _), found in matches.items() if a == file]
        parts = [rows for rows in shared if rows.mean() < 0.8]
        return len(parts) > 1 and np.any(parts, axis=0).mean() > 0.9

    originals: dict[int, np.ndarray] = {}
    for file in sorted(files, key=lambda file: (joins_others(file), -len(labels[file]))):
        own = np.where(np.tril(within[file], -1).any(axis=1) & is_distinct[file], file, -1)
        for other, theirs in originals.items():
            if (file, other) in matches:
                own[(own < 0) & matches[file, other][:, theirs < 0].any(axis=1)] = other
        originals[file] = own
    return [originals[file] for file in files]


def _sharing(own: Probes, earlier: Sequence[Probes]) -> list[np.ndarray]:
    """Mark the pairs of trials that share a stretch in any channel, (n_own, n_other) for each file."""
    if not earlier:
        return []
    n_times = min(one.signals.shape[2] for one in (own, *earlier))
    # Each channel is searched as a trial of its own, since its name and its row may have changed.
    rows = [np.concatenate(one.signals[..., :n_times])[:, None] for one in (own, *earlier)]
    shapes = [one.signals.shape[:2] for one in earlier]
    owners = [(file, trial) for file, shape in enumerate(shapes) for trial, _ in np.ndindex(shape)]
    is_shared = [np.zeros((len(own.signals), len(one.signals)), bool) for one in earlier]
    for row, other_row in shared_stretches(np.concatenate(rows[1:]), rows[0], np.arange(1)):
        file, trial = owners[other_row]
        is_shared[file][row // own.signals.shape[1], trial] = True
    return is_shared


def _alike(first: Probes, second: Probes) -> np.ndarray:
    """Mark the pairs of trials that have the same signal, (n_first, n_second)."""
    if first.vectors.shape[1] != second.vectors.shape[1]:
        return np.zeros((len(first.vectors), len(second.vectors)), bool)
    # One tapered channel has this many independent complex values. The squared correlation of
    # unrelated ones exceeds r with the probability (1 - r) ** (n_free - 1).
    n_free = max(2.0, min(first.seconds, second.seconds) * (_BAND[1] - _BAND[0]) / 2)
    unshared = 1 - np.abs(first.vectors @ second.vectors.conj().T) ** 2
    is_clear, is_likely = (
        unshared < max(chance ** (1 / (n_free - 1)), 1e-5)
        for chance in (_BY_CHANCE, _BY_CHANCE_IN_A_ROW)
    )
    in_a_row = is_likely[1:, 1:] & is_likely[:-1, :-1]
    is_clear[1:, 1:] |= in_a_row
    is_clear[:-1, :-1] |= in_a_row
    return is_clear
