"""Transforms that rearrange trials in time."""

from dataclasses import replace

import numpy as np
import torch

from .._core.arguments import Seed, check_number
from .base import BaseTransform
from .batch import Batch
from .functional import recombine, shift_time


class SegmentRecombination(BaseTransform):
    r"""Rebuild a trial from segments of trials of its class, each at its original time.

    Sources are drawn from the batch, the trial itself included, and from the same subject
    where subjects are known. Unlike braindecode's ``SegmentationReconstruction``, it keeps the
    order of the rows and every sample of a length that does not divide.

    Each segment :math:`S_k` of time gets its own source :math:`X_{j_k}` [1]_:

    .. math:: \tilde X(t) = X_{j_k}(t) \quad \text{for } t \in S_k

    Parameters
    ----------
    probability : float
        Chance that a trial is rebuilt.
    n_segments : int
        Number of segments. Their lengths differ by at most one sample.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    See Also
    --------
    CropCatTemporal : Takes a segment from another class, and mixes the labels.

    References
    ----------
    .. [1] F. Lotte, "Signal Processing Approaches to Minimize or Suppress Calibration Time in
           Oscillatory Activity-Based Brain-Computer Interfaces", Proceedings of the IEEE 103(6),
           2015. https://doi.org/10.1109/JPROC.2015.2404941

    Examples
    --------
    >>> X, y = torch.randn(8, 3, 100), torch.arange(8) % 2
    >>> rebuilt, _ = SegmentRecombination(probability=1.0)(X, y)
    >>> bool(torch.isin(rebuilt[y == 0], X[y == 0]).all())
    True
    """

    needs_classes = True

    def __init__(
        self, probability: float = 0.5, n_segments: int = 8, random_state: Seed = None
    ) -> None:
        super().__init__(probability, random_state)
        check_number("n_segments", n_segments, 1, whole=True)
        self.n_segments = n_segments

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        n_trials, _, n_times = batch.X.shape
        n_segments = min(self.n_segments, n_times)
        edges = np.arange(n_segments + 1) * n_times // n_segments
        drawn = batch.draw_partners(self.rng.random((n_trials, n_segments)), same_class=True)
        rows = torch.arange(n_trials, device=batch.X.device)
        sources = torch.where(batch.send(selected)[:, None], drawn, rows[:, None])
        weights = batch.weights
        if weights is not None:
            lengths = batch.send(np.diff(edges).astype(np.float32))
            weights = (weights[sources] * lengths).sum(dim=1) / n_times
        return replace(batch, X=recombine(batch.X, sources, edges.tolist()), weights=weights)


class TimeShift(BaseTransform):
    r"""Move a trial earlier or later, filling the gap with its mirror image in time.

    .. math:: \tilde X(t) = X(t - d), \qquad |d| \le \text{max\_ratio} \cdot T

    Parameters
    ----------
    probability : float
        Chance that a trial is shifted.
    max_ratio : float
        Largest shift either way, as a share of the trial's length; at most 0.5.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    Examples
    --------
    >>> TimeShift(probability=1.0)(torch.randn(8, 3, 100)).shape
    torch.Size([8, 3, 100])
    """

    def __init__(
        self, probability: float = 0.5, max_ratio: float = 0.1, random_state: Seed = None
    ) -> None:
        super().__init__(probability, random_state)
        check_number("max_ratio", max_ratio, 0, 0.5)
        self.max_ratio = max_ratio

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        limit = int(self.max_ratio * batch.X.shape[2])
        shift = self.rng.integers(-limit, limit + 1, len(selected)) * selected
        return replace(batch, X=shift_time(batch.X, batch.send(shift), limit))
