"""Find stretches of signal that two trials have in common, at any place in either.

Short snippets are taken around each channel's steepest slopes, which a copy has too wherever it
was moved. Snippets that are the same up to scale are then found with a k-d tree.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_N_DIMENSIONS = 12
_TOLERANCE = 0.02  # of a snippet's amplitude
_MOST_NEIGHBOURS = 4
_AT_ONCE = 128


class _Snippets(NamedTuple):
    points: np.ndarray  # (n_snippets, _N_DIMENSIONS)
    trials: np.ndarray
    starts: np.ndarray


def shared_stretches(
    train: np.ndarray, test: np.ndarray, channels: np.ndarray
) -> dict[tuple[int, int], float]:
    """Map each (test, train) pair that has a stretch in common to its correlation there."""
    length = int(np.clip(min(train.shape[2], test.shape[2]) // 16, 16, 64))
    if min(train.shape[2], test.shape[2]) <= length + 1:
        return {}
    found: dict[tuple[int, int], float] = {}
    for channel in channels:
        known, wanted = (_snippets(X[:, channel], length) for X in (train, test))
        for i, j in _matches(known, wanted):
            pair = int(wanted.trials[i]), int(known.trials[j])
            if pair not in found:
                first = test[pair[0], :, wanted.starts[i] :][:, : length + 1]
                second = train[pair[1], :, known.starts[j] :][:, : length + 1]
                if (correlation := _confirm(first, second)) is not None:
                    found[pair] = correlation
    return found


def _snippets(signals: np.ndarray, length: int) -> _Snippets:
    rng, half = np.random.default_rng(0), length // 2
    projection = rng.standard_normal((length, _N_DIMENSIONS)) / _N_DIMENSIONS**0.5
    parts = []
    for first in range(0, len(signals), _AT_ONCE):
        slopes = np.diff(signals[first : first + _AT_ONCE].astype(float))
        steepness = np.abs(slopes)
        # The tolerance keeps rounding from deciding between two equal slopes.
        is_peak = steepness > (1 - 1e-4) * maximum_filter1d(steepness, half + 1)
        trials, starts = np.nonzero(is_peak[:, half : slopes.shape[1] - length + half + 1])
        snippets = slopes[trials[:, None], starts[:, None] + np.arange(length)]
        is_lively = np.mean(snippets != 0, axis=1) > 0.6
        snippets = unit_norm(snippets[is_lively])
        points = snippets * np.sign(snippets[:, [half]]) @ projection
        parts.append((points.astype(np.float32), first + trials[is_lively], starts[is_lively]))
    return _Snippets(*map(np.concatenate, zip(*parts, strict=True)))


def unit_norm(values: np.ndarray, axis: int | tuple[int, int] = 1) -> np.ndarray:
    """Divide by the Euclidean norm along `axis`, leaving zeros as they are."""
    return values / np.maximum(np.linalg.norm(values, axis=axis, keepdims=True), 1e-300)


def _matches(known: _Snippets, wanted: _Snippets) -> list[tuple[int, int]]:
    if not (len(known.points) and len(wanted.points)):
        return []
    distances, neighbours = KDTree(known.points).query(
        wanted.points, _MOST_NEIGHBOURS, distance_upper_bound=_TOLERANCE
    )
    rows = np.flatnonzero(np.isfinite(distances[:, 0]))
    # Mains hum or an evoked response gives many snippets at about the same distance.
    sample = known.points[np.random.default_rng(0).permutation(len(known.points))[:2000]]
    rank, crowd = min(10, len(sample) - 1), np.zeros(len(wanted.points))
    for part in np.array_split(rows, 1 + len(rows) // 1000):
        crowd[part] = np.partition(cdist(wanted.points[part], sample), rank, axis=1)[:, rank]
    i, k = np.nonzero(distances < 0.03 * crowd[:, None])
    return list(zip(i.tolist(), neighbours[i, k].tolist(), strict=True))


def _confirm(first: np.ndarray, second: np.ndarray) -> float | None:
    """Return the correlation of two stretches, if a second channel agrees as well."""
    a, b = (unit_norm(np.diff(stretch.astype(float))) for stretch in (first, second))
    correlations = np.sort(np.abs((a * b).sum(axis=1))[a.any(axis=1) & b.any(axis=1)])
    tolerance = _TOLERANCE if len(correlations) > 1 else _TOLERANCE / 20
    correlation = float(correlations[-2:][0])
    return min(correlation, 1.0) if correlation > 1 - tolerance**2 / 2 else None
