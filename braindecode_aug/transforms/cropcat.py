"""CropCat: paste a piece of a trial of another class, and mix the labels to match."""

import math
from typing import ClassVar

import numpy as np
import torch

from .._core.arguments import Seed, check_number
from .base import BaseTransform
from .batch import Batch, mix_labels
from .functional import splice


class _CropCat(BaseTransform):
    mixes_labels = True
    _dim: ClassVar[int]

    def __init__(self, probability: float, max_ratio: float, random_state: Seed) -> None:
        super().__init__(probability, random_state)
        check_number("max_ratio", max_ratio, 0, 0.5)
        self.max_ratio = max_ratio

    def augment(self, batch: Batch, selected: np.ndarray) -> Batch:
        n_trials, size = len(batch.X), batch.X.shape[self._dim]
        centre = self.rng.uniform(0, size, n_trials)
        half = self.rng.uniform(0, self.max_ratio, n_trials) * size / 2
        first = np.rint(centre - half).clip(0, size).astype(np.int64)
        last = np.rint(centre + half).clip(0, size).astype(np.int64)
        # Rounding may not carry a piece past max_ratio, except to make it one position long.
        width = min(max(1, math.floor(self.max_ratio * size + 1e-9)), size // 2)
        start, length = batch.send(np.stack([first, np.minimum(last - first, width) * selected]))

        rows = torch.arange(n_trials, device=batch.X.device)
        partner = batch.draw_partners(self.rng.random((n_trials, 1)), same_class=False)[:, 0]
        length = length * (partner != rows)
        partner = torch.where(length > 0, partner, rows)
        X = splice(batch.X, partner, start, start + length, self._dim)
        return mix_labels(batch, X, partner, lam=1 - length.float() / size)


class CropCatTemporal(_CropCat):
    r"""Replace a stretch of time with the same stretch of a trial of another class.

    Each trial draws a centre, a ratio ``r ~ U(0, max_ratio)`` and a partner from the batch.
    The labels come back as ``(y_a, y_b, lam)``, for :class:`MixedCrossEntropyLoss`. A trial
    with no partner stays as it is, with ``lam = 1``.

    With a trial :math:`X_a` of :math:`T` samples, its partner :math:`X_b` and the stretch :math:`S`:

    .. math::

        \tilde X(t) = \begin{cases} X_b(t) & t \in S \\ X_a(t) & t \notin S \end{cases}
        \qquad \lambda = 1 - |S| / T

    Parameters
    ----------
    probability : float
        Chance that a trial is mixed.
    max_ratio : float
        Largest share of the samples that is replaced, at most 0.5. The paper uses 0.125 for
        BCI Competition IV 2a and 0.1 for 2b.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    See Also
    --------
    CropCatSpatial : Mixes channels instead of time.
    MixedCrossEntropyLoss : The loss for its mixed labels.

    Notes
    -----
    The paper's [1]_ label weight is ``1 - r``. Here a stretch that runs over an
    edge is clipped, and ``lam`` is the share of samples really kept, so that the label never
    credits a class with samples it did not get.

    References
    ----------
    .. [1] S.-J. Kim, D.-H. Lee and Y.-W. Choi, "CropCat: Data Augmentation for Smoothing the
           Feature Distribution of EEG Signals", 11th International Winter Conference on
           Brain-Computer Interface, 2023. https://arxiv.org/abs/2212.06413

    Examples
    --------
    >>> X, y = torch.randn(8, 3, 100), torch.arange(8) % 2
    >>> mixed, (y_a, y_b, lam) = CropCatTemporal()(X, y)
    >>> torch.allclose(lam, (mixed == X).float().mean(dim=(1, 2)))
    True
    """

    _dim = 2

    def __init__(
        self, probability: float = 1.0, max_ratio: float = 0.125, random_state: Seed = None
    ) -> None:
        super().__init__(probability, max_ratio, random_state)


class CropCatSpatial(_CropCat):
    r"""Replace a run of neighbouring channels with those of a trial of another class.

    As :class:`CropCatTemporal`, along the channel axis: neighbours are adjacent rows of the
    array, and ``lam`` is the share of channels kept. Of three channels at most one is replaced.

    With :math:`C` channels, of which the run :math:`S` comes from the partner [1]_:

    .. math::

        \tilde X_c = \begin{cases} X_{b,c} & c \in S \\ X_{a,c} & c \notin S \end{cases}
        \qquad \lambda = 1 - |S| / C

    Parameters
    ----------
    probability : float
        Chance that a trial is mixed.
    max_ratio : float
        Largest share of the channels that is replaced, at most 0.5.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    See Also
    --------
    CropCatTemporal : Mixes time instead of channels.
    MixedCrossEntropyLoss : The loss for its mixed labels.

    References
    ----------
    .. [1] S.-J. Kim, D.-H. Lee and Y.-W. Choi, "CropCat: Data Augmentation for Smoothing the
           Feature Distribution of EEG Signals", 11th International Winter Conference on
           Brain-Computer Interface, 2023. https://arxiv.org/abs/2212.06413

    Examples
    --------
    >>> X, y = torch.randn(8, 9, 100), torch.arange(8) % 2
    >>> mixed, (y_a, y_b, lam) = CropCatSpatial()(X, y)
    >>> torch.allclose(lam, (mixed == X).float().mean(dim=(1, 2)))
    True
    """

    _dim = 1

    def __init__(
        self, probability: float = 1.0, max_ratio: float = 1 / 3, random_state: Seed = None
    ) -> None:
        super().__init__(probability, max_ratio, random_state)
