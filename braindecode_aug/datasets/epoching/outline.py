"""The summary of a recording that is kept between the planning pass and the cutting pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.channels import pick_channels
from ..formats.lookup import reading
from ..formats.recording import NotARecordingError, Recording
from ..layouts.discovery import Stored, reading_order
from ..layouts.layout import Layout
from ..layouts.names import relative
from .copies import Probes, probe_markers
from .properties import amplitude_and_offsets, choose_channels, choose_rates, file_sfreq

_MIN_DROPOUT_SECONDS = 0.2  # seconds for which every channel is constant


@dataclass(frozen=True)
class Outline:
    """All that is needed to plan a recording's trials, without its signal."""

    stored: Stored
    name: str  # for messages: the path relative to the folder that was given
    recording: Recording  # Its X keeps the shape of the trial and time axes, but has no channels.
    sfreq: float
    channels: dict[str, int]  # the row of each usable EEG channel
    amplitude: float  # of a typical channel, in the file's unit
    offsets: np.ndarray  # (n_channels,); 0 where the DC offset is small
    missing: np.ndarray  # the samples, or the trials, in which a channel has no value
    probes: Probes  # one for each marker

    @classmethod
    def of(cls, stored: Stored, recording: Recording, layout: Layout) -> "Outline":
        """Summarise a recording, and discard its signal to free the memory."""
        with reading(stored.path):
            if not np.isfinite(recording.X).any():
                raise ValueError("it has NaN or infinity in every sample.")
            if not (sfreq := file_sfreq(recording) or layout.data.sfreq):
                raise ValueError("it does not state its sampling rate. Add --sfreq, in Hz.")
            channels = choose_channels(recording, layout.data)
            rows = list(channels.values())
            amplitude, offsets = amplitude_and_offsets(recording.X, rows, sfreq)
            if offsets.any():
                recording.notes.append("Large DC offsets are subtracted from the channels.")
            if not amplitude:
                recording.notes.append("Its signal is constant over time.")
            missing = _find_missing(recording, rows, sfreq, amplitude)
            probes = probe_markers(recording, channels, sfreq)
        recording.X = np.empty((*recording.X.shape[:-2], 0, recording.X.shape[-1]))
        recording.clock = None
        root = layout.root
        name = root.name if stored.path == root else relative(stored.path, root)
        return cls(stored, name, recording, sfreq, channels, amplitude, offsets, missing, probes)

    def positions(self, channels: Sequence[str]) -> np.ndarray | None:
        """Return the file's positions of some channels, shape (n_channels, 3), if it has any."""
        positions, rows = self.recording.positions, list(self.channels.values())
        if positions is None or np.isnan(positions).all():
            return None
        return positions[rows][pick_channels(channels, list(self.channels))]

    @property
    def notes(self) -> list[str]:
        return self.recording.notes

    def is_intact(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Mark the spans of samples that lie in the recording, with no gap or missing value."""
        gaps, missing = np.sort(self.recording.gaps), self.missing
        is_inside = (starts >= 0) & (stops <= self.recording.X.shape[-1])
        has_no_gap = np.searchsorted(gaps, starts + 1) == np.searchsorted(gaps, stops)
        has_all = np.searchsorted(missing, starts) == np.searchsorted(missing, stops)
        return is_inside & has_no_gap & has_all


def outline_recordings(
    layout: Layout, recordings: Iterable[tuple[Stored, Recording]], notes: list[str]
) -> list[Outline]:
    """Outline the recordings of a layout as they are read, keeping one signal in memory at a time."""
    outlines, without_eeg = [], dict[str, ValueError]()
    for stored, recording in recordings:
        try:
            outlines.append(Outline.of(stored, recording, layout))
        except ValueError as error:
            if not isinstance(error.__cause__, NotARecordingError):
                raise
            without_eeg[relative(stored.path, layout.root)] = error
    if without_eeg and not outlines:
        raise next(iter(without_eeg.values()))
    notes += [f"{name}: Left out, as {error.__cause__}" for name, error in without_eeg.items()]
    rates = choose_rates([one.recording for one in outlines], layout.data.sfreq)
    outlines = [replace(one, sfreq=sfreq) for one, sfreq in zip(outlines, rates, strict=True)]
    return sorted(outlines, key=lambda one: reading_order(one.stored.path))


def _find_missing(recording: Recording, rows: list[int], sfreq: float, rms: float) -> np.ndarray:
    """Return the indices of the samples, or trials, that have NaN or lie in a dropout.

    `rms` is the signal's amplitude. Large jumps at the edges of a dropout are added to its gaps.
    """
    X = recording.X
    is_missing = np.zeros(X.shape[:-2] + X.shape[-1:], bool)
    is_constant = np.full_like(is_missing, rms > 0)[..., 1:]
    for row in rows:
        is_missing |= ~np.isfinite(X[..., row, :])
        is_constant &= X[..., row, 1:] == X[..., row, :-1]
    if not recording.is_continuous:
        return np.flatnonzero(is_missing.any(axis=1) | is_constant.all(axis=1))
    # Some software fills a dropout with zeros, or with the last value.
    spans = np.flatnonzero(np.diff(is_constant, prepend=False, append=False)).reshape(-1, 2)
    filled = [(a + 1, b + 1) for a, b in spans.tolist() if b - a >= _MIN_DROPOUT_SECONDS * sfreq]
    for start, stop in (*recording.dropouts, *filled):
        is_missing[start:stop] = True
        # A filter must not see the jump from a large offset to zeros, as it would ring for long.
        edges = [at for at in (start, stop) if 0 < at < X.shape[1]]
        jumps = [np.abs(np.diff(X[rows, at - 1 : at + 1].astype(float))).max() for at in edges]
        recording.gaps += [at for at, jump in zip(edges, jumps, strict=True) if jump > 100 * rms]
    return np.flatnonzero(is_missing)
