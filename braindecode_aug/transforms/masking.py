"""Transforms that set part of a trial to zero."""

from dataclasses import replace

import numpy as np

from .._core.arguments import Seed, check_number
from .base import BaseTransform
from .batch import Batch
from .functional import cut_out, mask_time, span_mask


def _draw_spans(
    rng: np.random.Generator, size: int, ratio: float, selected: np.ndarray
) -> np.ndarray:
    """Draw starts and stops that cover `ratio` of an axis, or nothing where not selected.

    The result has shape (2, *selected.shape).
    """
    length = max(1, round(ratio * size)) if ratio else 0
    start = rng.integers(0, size - length + 1, selected.shape)
    return np.stack([start, start + length * selected])


class TimeMask(BaseTransform):
    r"""Zero one stretch of time on all channels.

    It is a baseline of the CropCat paper [1]_. With a start :math:`s` drawn uniformly:

    .. math:: \tilde X(t) = X(t) \, [t \notin (s, \dots, s + \text{ratio} \cdot T - 1)]

    Parameters
    ----------
    probability : float
        Chance that a trial is masked.
    ratio : float
        Share of the samples that is zeroed. The stretch lies wholly inside the trial.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    See Also
    --------
    CutOut : Masks rectangles of channels and time.

    References
    ----------
    .. [1] S.-J. Kim, D.-H. Lee and Y.-W. Choi, "CropCat: Data Augmentation for Smoothing the
           Feature Distribution of EEG Signals", 11th International Winter Conference on
           Brain-Computer Interface, 2023. https://arxiv.org/abs/2212.06413

    Examples
    --------
    >>> masked = TimeMask(probability=1.0, ratio=0.1)(torch.ones(1, 3, 100))
    >>> int((masked[0, 0] == 0).sum())
    10
    """

    def __init__(
        self, probability: float = 0.5, ratio: float = 0.1, random_state: Seed = None
    ) -> None:
        super().__init__(probability, random_state)
        check_number("ratio", ratio, 0, 1)
        self.ratio = ratio

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        start, stop = batch.send(_draw_spans(self.rng, batch.X.shape[2], self.ratio, selected))
        return replace(batch, X=mask_time(batch.X, start, stop))


class CutOut(BaseTransform):
    r"""Zero rectangles of adjacent channels by consecutive samples.

    The defaults for the rectangles are those of the baseline in the CropCat paper [1]_.

    .. math:: \tilde X_c(t) = X_c(t) \prod_k [(c, t) \notin R_k]

    Parameters
    ----------
    probability : float
        Chance that a trial is masked.
    n_regions : int
        Number of rectangles. Each lies wholly inside the trial; they may overlap.
    channel_ratio : float
        Share of the channels in a rectangle, rounded to at least one.
    time_ratio : float
        Share of the samples in a rectangle.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    See Also
    --------
    TimeMask : Masks all channels at once.

    References
    ----------
    .. [1] S.-J. Kim, D.-H. Lee and Y.-W. Choi, "CropCat: Data Augmentation for Smoothing the
           Feature Distribution of EEG Signals", 11th International Winter Conference on
           Brain-Computer Interface, 2023. https://arxiv.org/abs/2212.06413

    Examples
    --------
    >>> masked = CutOut(probability=1.0, n_regions=1)(torch.ones(1, 8, 100))
    >>> int((masked == 0).sum())  # 2 channels by 50 samples
    100
    """

    def __init__(
        self,
        probability: float = 0.5,
        n_regions: int = 3,
        channel_ratio: float = 0.25,
        time_ratio: float = 0.5,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, random_state)
        check_number("n_regions", n_regions, 1, whole=True)
        check_number("channel_ratio", channel_ratio, 0, 1)
        check_number("time_ratio", time_ratio, 0, 1)
        self.n_regions = n_regions
        self.channel_ratio = channel_ratio
        self.time_ratio = time_ratio

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        regions = np.repeat(selected[:, None], self.n_regions, axis=1)
        ratios, masks = (self.channel_ratio, self.time_ratio), []
        for size, ratio in zip(batch.X.shape[1:], ratios, strict=True):
            start, stop = batch.send(_draw_spans(self.rng, size, ratio, regions))
            masks.append(span_mask(start, stop, size))
        return replace(batch, X=cut_out(batch.X, *masks))
