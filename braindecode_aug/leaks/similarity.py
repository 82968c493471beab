"""Find pairs of whole trials that are far more alike than either is to other trials."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.fft import next_fast_len

from .features import some_of

Likeness = Callable[[np.ndarray, np.ndarray], np.ndarray]
_TESTED_AT_ONCE, _KNOWN_AT_ONCE = 32, 128


def at_best_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the peak of the cross-correlation's envelope for each pair of waveforms."""
    a, b = torch.from_numpy(first).permute(2, 0, 1).contiguous(), torch.from_numpy(second)
    n_lags, peaks = next_fast_len(2 * len(a)), []
    for part in b.split(_KNOWN_AT_ONCE):
        cross = torch.bmm(a, part.conj().permute(2, 1, 0)).permute(1, 2, 0)
        lags = torch.fft.fft(cross, n_lags)
        peaks.append((lags.real.square() + lags.imag.square()).amax(dim=2))
    return torch.cat(peaks, dim=1).sqrt().numpy()


def at_no_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the same for waveforms that start together, which is far quicker."""
    return np.abs(first.reshape(len(first), -1).conj() @ second.reshape(len(second), -1).T)


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the product of each pair of unit vectors."""
    return first @ second.T


def alike_pairs(
    train: np.ndarray,
    test: np.ndarray,
    likeness: Likeness,
    margin: float,
    advance: Callable[[int], object],
) -> Iterator[tuple[int, int, float]]:
    """Yield (test, train, similarity) where it exceeds both trials' usual similarity by `margin`.

    An evoked response makes a trial similar to many others, and so raises its threshold.
    """
    sample = np.concatenate([some_of(train, 24), some_of(test, 24)])

    def usual(trials: np.ndarray) -> np.ndarray:
        parts = np.array_split(trials, 1 + len(trials) // _TESTED_AT_ONCE)
        values = np.concatenate([likeness(part, sample) for part in parts])
        # Exact copies are excluded from the usual similarity.
        values = np.sort(np.where(values > 0.999, 0, values), axis=1)
        return np.arctanh(values[:, int(0.85 * (len(sample) - 1))].clip(0, 0.999))

    of_train, of_test = usual(train), usual(test)
    for first in range(0, len(test), _TESTED_AT_ONCE):
        rows = slice(first, first + _TESTED_AT_ONCE)
        values = likeness(test[rows], train)
        bars = np.tanh(np.maximum(of_test[rows, None], of_train) + margin)
        for i, j in zip(*np.nonzero(values > bars), strict=True):
            yield first + int(i), int(j), min(float(values[i, j]), 1.0)
        advance(len(values))
