"""Cut trials and continuous recordings into a decoder's windows."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_ROUNDING = 2  # samples that a window may lose when it is resampled
_AT_ONCE = 256  # windows of a recording
_BREAKS = ("bad", "edge", "boundary", "new segment")


def even_stride(n_times: int, size: int) -> int:
    """Return the stride of about half a window with which windows reach to the end of a trial."""
    n_strides = round(2 * (n_times - size) / size + 0.3)
    return (n_times - size) // n_strides if n_strides > 0 else size


def cut_windows(X: np.ndarray, size: int, stride: int | None, rate: float) -> np.ndarray:
    """Return the windows of each trial, (n_trials, n_windows, n_channels, size)."""
    if X.shape[2] < size - _ROUNDING:
        raise ValueError(
            f"X lasts {X.shape[2] / rate:g} s, but the decoder needs windows of {size / rate:g} s. "
            "If its rate is not that of fit, pass info."
        )
    if X.shape[2] < size:
        X = np.pad(X, ((0, 0), (0, 0), (0, size - X.shape[2])), "edge")
    every = stride or even_stride(X.shape[2], size)
    return sliding_window_view(X, size, axis=2)[:, :, ::every].swapaxes(1, 2)


def sliding_windows(
    raw: mne.io.BaseRaw, seconds: float, step: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield some windows at a time: when they end, their values, and whether they are unbroken.

    A window is broken if it meets a span that is marked as bad or as a break.
    """
    sfreq = raw.info["sfreq"]
    size = round(seconds * sfreq)
    if raw.n_times < size:
        raise ValueError(
            f"The recording lasts {raw.n_times / sfreq:g} s, but a window takes {seconds:g} s."
        )
    n_windows = int((raw.n_times - size) / (step * sfreq) + 1e-9) + 1
    all_starts = np.rint(np.arange(n_windows) * step * sfreq).astype(int)
    marks = raw.annotations
    is_break = np.array([text.casefold().startswith(_BREAKS) for text in marks.description], bool)
    onsets = (marks.onset[is_break] - raw.first_time) * sfreq
    offsets = onsets + marks.duration[is_break] * sfreq
    for starts in np.split(all_starts, range(_AT_ONCE, n_windows, _AT_ONCE)):
        signal = raw.get_data(start=starts[0], stop=starts[-1] + size, verbose="error")
        X = sliding_window_view(signal, size, axis=1)[:, starts - starts[0]].swapaxes(0, 1)
        is_marked = (onsets < starts[:, None] + size - 0.5) & (offsets > starts[:, None] + 0.5)
        yield (starts + size) / sfreq, X, ~is_marked.any(axis=1)
