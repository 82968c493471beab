"""Find segments of signal that two trials have in common, at any offset in either.

Short snippets are taken around each channel's steepest slopes, so a shifted copy yields the same
ones. Snippets that are the same up to scale are then found with a k-d tree.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_N_DIMENSIONS = 12
_TOLERANCE = 0.02  # of a snippet's amplitude
_MAX_NEIGHBOURS = 4
_BATCH_SIZE = 128


class _Snippets(NamedTuple):
    points: np.ndarray  # (n_snippets, _N_DIMENSIONS)
    trials: np.ndarray
    starts: np.ndarray


def shared_stretches(
    train: np.ndarray, test: np.ndarray, channels: np.ndarray
) -> dict[tuple[int, int], float]:
    """Map each (test, train) pair of trials that shares a segment to its correlation there.

    `train` and `test` have shape (n_trials, n_channels, n_times). Only `channels` are searched.
    """
    length = int(np.clip(min(train.shape[2], test.shape[2]) // 16, 16, 64))
    if min(train.shape[2], test.shape[2]) <= length + 1:
        return {}
    correlations: dict[tuple[int, int], float] = {}
    for channel in channels:
        train_snippets, test_snippets = (_snippets(X[:, channel], length) for X in (train, test))
        for i, j in _matches(train_snippets, test_snippets):
            pair = int(test_snippets.trials[i]), int(train_snippets.trials[j])
            if pair not in correlations:
                first = test[pair[0], :, test_snippets.starts[i] :][:, : length + 1]
                second = train[pair[1], :, train_snippets.starts[j] :][:, : length + 1]
                if (correlation := _confirm(first, second)) is not None:
                    correlations[pair] = correlation
    return correlations


def _snippets(signals: np.ndarray, length: int) -> _Snippets:
    """Randomly project the normalised slopes around each peak of signals, (n_trials, n_times)."""
    rng, half = np.random.default_rng(0), length // 2
    projection = rng.standard_normal((length, _N_DIMENSIONS)) / _N_DIMENSIONS**0.5
    parts = []
    for first in range(0, len(signals), _BATCH_SIZE):
        slopes = np.diff(signals[first : first + _BATCH_SIZE].astype(float))
        steepness = np.abs(slopes)
        # The tolerance keeps rounding from deciding between two equal slopes.
        is_peak = steepness > (1 - 1e-4) * maximum_filter1d(steepness, half + 1)
        trials, starts = np.nonzero(is_peak[:, half : slopes.shape[1] - length + half + 1])
        snippets = slopes[trials[:, None], starts[:, None] + np.arange(length)]
        is_varying = np.mean(snippets != 0, axis=1) > 0.6
        snippets = unit_norm(snippets[is_varying])
        points = snippets * np.sign(snippets[:, [half]]) @ projection
        parts.append((points.astype(np.float32), first + trials[is_varying], starts[is_varying]))
    return _Snippets(*map(np.concatenate, zip(*parts, strict=True)))


def unit_norm(values: np.ndarray, axis: int | tuple[int, int] = 1) -> np.ndarray:
    """Divide by the Euclidean norm along `axis`, leaving zeros as they are."""
    return values / np.maximum(np.linalg.norm(values, axis=axis, keepdims=True), 1e-300)


def _matches(train: _Snippets, test: _Snippets) -> list[tuple[int, int]]:
    """List the (test, train) pairs of snippets that are far closer than snippets typically are."""
    if not (len(train.points) and len(test.points)):
        return []
    distances, neighbours = KDTree(train.points).query(
        test.points, _MAX_NEIGHBOURS, distance_upper_bound=_TOLERANCE
    )
    rows = np.flatnonzero(np.isfinite(distances[:, 0]))
    # Mains hum or an evoked response gives many snippets at about the same distance.
    sample = train.points[np.random.default_rng(0).permutation(len(train.points))[:2000]]
    rank, typical = min(10, len(sample) - 1), np.zeros(len(test.points))
    for part in np.array_split(rows, 1 + len(rows) // 1000):
        typical[part] = np.partition(cdist(test.points[part], sample), rank, axis=1)[:, rank]
    i, k = np.nonzero(distances < 0.03 * typical[:, None])
    return list(zip(i.tolist(), neighbours[i, k].tolist(), strict=True))


def _confirm(first: np.ndarray, second: np.ndarray) -> float | None:
    """Return the correlation of two segments, (n_channels, n_times), if two channels agree."""
    a, b = (unit_norm(np.diff(stretch.astype(float))) for stretch in (first, second))
    correlations = np.sort(np.abs((a * b).sum(axis=1))[a.any(axis=1) & b.any(axis=1)])
    tolerance = _TOLERANCE if len(correlations) > 1 else _TOLERANCE / 20
    correlation = float(correlations[-2:][0])
    return min(correlation, 1.0) if correlation > 1 - tolerance**2 / 2 else None
