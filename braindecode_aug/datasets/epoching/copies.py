"""Detect duplicate trials, in any file, format or pass band.

Comparing spectra finds a copy that was filtered or resampled. The search for shared segments, which
`find_leaks` uses too, finds one that was shifted or whose channels were renamed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.channels import standard_rank
from ...leaks.stretches import shared_stretches
from ..formats.recording import Recording

_SECONDS, _BAND = 2, (8, 24)
_MAX_MARKERS = 20_000
_MAX_REPEATS = 3  # of a trial in its own file
# The false-positive probabilities for a single match, and for each of two consecutive matches.
_P_SINGLE, _P_CONSECUTIVE = 1e-12, 1e-6


class Probes(NamedTuple):
    """Fingerprints of trials: normalised spectra, which are nearly equal for a copy, and signals."""

    vectors: np.ndarray  # (n_trials, n_values), complex
    seconds: float  # the length of signal behind each vector
    # (n_trials, n_channels, n_times), of the file's first channels. Pickles of release 0.4 lack it.
    signals: np.ndarray = np.zeros((0, 0, 0))

    def of(self, markers: list[int]) -> "Probes":
        """Select the trials that start at these markers."""
        return Probes(self.vectors[markers], self.seconds, self.signals[markers])


def probe_markers(recording: Recording, channels: Mapping[str, int], sfreq: float) -> Probes:
    """Compute the whitened spectrum of two channels after every marker, as any may be a class."""
    rows = [channels[name] for name in sorted(channels, key=standard_rank)[:2]]
    first_rows = sorted(channels.values())[:2]
    length, band = round(_SECONDS * sfreq), slice(*(_SECONDS * hertz for hertz in _BAND))
    n_values = len(rows) * len(range(length // 2 + 1)[band])
    spectra = np.zeros((len(recording.markers), n_values), np.complex64)
    first = 0 if recording.is_continuous else max(0, round(-recording.tmin * sfreq))
    n_times = min(length, recording.X.shape[-1] - first)
    signals = np.zeros((len(spectra), len(first_rows), max(n_times, 0)), np.float32)
    for number, marker in enumerate(recording.markers[:_MAX_MARKERS]):
        start = round(np.nan_to_num(marker.start, nan=-1)) if recording.is_continuous else first
        source = recording.X if recording.is_continuous else recording.X[number]
        segment = source[rows + first_rows, max(start, 0) : max(start + n_times, 0)].astype(float)
        if segment.shape[1] == n_times > 2:
            segment = np.nan_to_num(segment, posinf=0, neginf=0)
            segment -= segment.mean(axis=1, keepdims=True)
            signals[number] = segment[len(rows) :]
            tapered = segment[: len(rows)] * np.hanning(n_times)
            spectrum = np.fft.rfft(tapered / np.ptp(tapered).clip(1e-30), length)
            spectra[number] = spectrum[:, band].ravel()
    # Whitening keeps a strong rhythm from making all trials alike, and undoes a filter's gain.
    spectra /= np.abs(spectra).sum(axis=0).clip(1e-20)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-20)
    return Probes(spectra, n_times / sfreq, signals)


def find_copies(probes: Sequence[Probes], labels: Sequence[Sequence[str]]) -> list[np.ndarray]:
    """Return for each of a subject's files the file index of each trial's original.

    Each array has shape (n_trials,), with -1 for a trial that is no copy. Of two files, the larger
    holds the originals, unless it is a concatenation of several others.
    """
    files = range(len(probes))
    names = [np.array(y) for y in labels]
    within = [_similar_spectra(one, one) for one in probes]
    # A trial that resembles many others, or one of another class, is stereotyped and not a copy.
    is_distinct = [
        (pairs.sum(axis=1) <= 1 + _MAX_REPEATS) & ~(pairs & (y[:, None] != y)).any(axis=1)
        for pairs, y in zip(within, names, strict=True)
    ]
    matches = {}
    for a in files:
        for b, shared in enumerate(_shared_segments(probes[a], probes[:a])):
            pairs = shared | _similar_spectra(probes[a], probes[b])
            pairs &= (names[a][:, None] == names[b]) & is_distinct[a][:, None] & is_distinct[b]
            if pairs.any():
                matches[a, b], matches[b, a] = pairs, pairs.T

    def is_concatenation(file: int) -> bool:
        shared = [pairs.any(axis=1) for (a, _), pairs in matches.items() if a == file]
        parts = [rows for rows in shared if rows.mean() < 0.8]
        return len(parts) > 1 and np.any(parts, axis=0).mean() > 0.9

    originals: dict[int, np.ndarray] = {}
    for file in sorted(files, key=lambda file: (is_concatenation(file), -len(labels[file]))):
        source = np.where(np.tril(within[file], -1).any(axis=1) & is_distinct[file], file, -1)
        for other, other_source in originals.items():
            if (file, other) in matches:
                source[(source < 0) & matches[file, other][:, other_source < 0].any(axis=1)] = other
        originals[file] = source
    return [originals[file] for file in files]


def _shared_segments(probes: Probes, earlier: Sequence[Probes]) -> list[np.ndarray]:
    """Mark the pairs of trials that share a segment in any channel.

    Returns an array of shape (n_trials, n_earlier_trials) for each earlier file.
    """
    if not earlier:
        return []
    n_times = min(one.signals.shape[2] for one in (probes, *earlier))
    # Each channel is searched as a trial of its own, since its name and its row may have changed.
    rows = [np.concatenate(one.signals[..., :n_times])[:, None] for one in (probes, *earlier)]
    shapes = [one.signals.shape[:2] for one in earlier]
    owners = [(file, trial) for file, shape in enumerate(shapes) for trial, _ in np.ndindex(shape)]
    is_shared = [np.zeros((len(probes.signals), len(one.signals)), bool) for one in earlier]
    for row, other_row in shared_stretches(np.concatenate(rows[1:]), rows[0], np.arange(1)):
        file, trial = owners[other_row]
        is_shared[file][row // probes.signals.shape[1], trial] = True
    return is_shared


def _similar_spectra(first: Probes, second: Probes) -> np.ndarray:
    """Mark the pairs of trials that have the same signal, shape (n_first, n_second)."""
    if first.vectors.shape[1] != second.vectors.shape[1]:
        return np.zeros((len(first.vectors), len(second.vectors)), bool)
    # One tapered channel has this many independent complex values. The squared correlation of
    # unrelated ones exceeds r with the probability (1 - r) ** (dof - 1).
    dof = max(2.0, min(first.seconds, second.seconds) * (_BAND[1] - _BAND[0]) / 2)
    residual = 1 - np.abs(first.vectors @ second.vectors.conj().T) ** 2
    is_clear, is_likely = (
        residual < max(p ** (1 / (dof - 1)), 1e-5) for p in (_P_SINGLE, _P_CONSECUTIVE)
    )
    consecutive = is_likely[1:, 1:] & is_likely[:-1, :-1]
    is_clear[1:, 1:] |= consecutive
    is_clear[:-1, :-1] |= consecutive
    return is_clear
