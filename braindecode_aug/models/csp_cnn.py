"""The classifier of the CS-GAN paper."""

from itertools import pairwise
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from .._core.labels import check_classes
from .._core.trials import check_trials
from ..spatial.covariance import components_for, stacked_filters
from .base import EEGModule


class CSPCNN(EEGModule):
    """A convolutional network behind stacked one-versus-rest spatial filters.

    Maps trials of shape (batch, n_chans, n_times) to logits of shape (batch, n_outputs). It is
    Table III of the CS-GAN paper [1]_. The filters are computed,
    not trained: :class:`~braindecode_aug.AugmentedEEGClassifier` does that on its training set,
    and elsewhere you call :meth:`fit_filters`.

    Parameters
    ----------
    filters : array-like, shape (n_outputs * n_components, n_chans) | None
        Filters that are already known, with four components a class, or n_chans - 1 if fewer.
    drop_prob : float
        Dropout after each hidden linear layer.

    References
    ----------
    .. [1] Y. Song, L. Yang, X. Jia and L. Xie, "Common Spatial Generative Adversarial Networks
           based EEG Data Augmentation for Cross-Subject Brain-Computer Interface", arXiv preprint,
           2021. https://arxiv.org/abs/2102.04456

    Examples
    --------
    >>> X, y = torch.randn(8, 3, 250), torch.arange(8) % 2
    >>> CSPCNN(n_chans=3, n_outputs=2, n_times=250).fit_filters(X, y)(X).shape
    torch.Size([8, 2])
    """

    filters: Tensor

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        filters: Any = None,
        drop_prob: float = 0.3,
        chs_info: list[dict] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(n_outputs, n_chans, chs_info, n_times, input_window_seconds, sfreq)
        k = components_for(self.n_chans)
        length = ((((self.n_times - 23) // 3 + 1 - 16) // 6) - 6) // 2
        if length < 1:
            raise ValueError(f"n_times is {self.n_times}, but CSPCNN needs at least 212 samples.")
        vars(self).pop("filters", None)  # braindecode may have stored the argument under this name
        # NaN until they are known, so that a network without filters cannot seem to work.
        self.register_buffer("filters", torch.full((self.n_outputs * k, self.n_chans), torch.nan))
        if filters is not None:
            self.filters.copy_(torch.as_tensor(np.asarray(filters)).float())

        def conv(
            n_in: int, n_out: int, size: tuple[int, int], stride: tuple[int, int] = (1, 1)
        ) -> list[nn.Module]:
            return [nn.Conv2d(n_in, n_out, size, stride), nn.BatchNorm2d(n_out), nn.LeakyReLU(0.2)]

        self.convolutions = nn.Sequential(
            *conv(1, 16, (k, 1), (k, 1)),
            *conv(16, 32, (1, 23), (1, 3)),
            *conv(32, 64, (1, 17)),
            nn.MaxPool2d((1, 6)),
            *conv(64, 128, (1, 7)),
            nn.MaxPool2d((1, 2)),
        )
        self.hidden = nn.Sequential(nn.Flatten())
        for n_in, n_out in pairwise((128 * self.n_outputs * length, 2048, 512, 128)):
            self.hidden.extend([nn.Linear(n_in, n_out), nn.LeakyReLU(0.2), nn.Dropout(drop_prob)])
        self.final_layer = nn.Linear(128, self.n_outputs)

    def fit_filters(self, X: Any, y: Any = None) -> Self:
        """Compute the spatial filters from training trials.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_chans, n_times)
            The trials.
        y : array-like, shape (n_trials,) | None
            Their labels, with every class present.

        Returns
        -------
        self
        """
        trials = check_trials(X, y)
        check_classes(trials.labels, "CSPCNN", min_classes=self.n_outputs)
        self.filters.copy_(torch.from_numpy(stacked_filters(trials.X, trials.labels)).float())
        return self

    def learn_from_trials(self, X: np.ndarray, y: np.ndarray) -> None:
        """Compute the filters unless they are known; the classifier and the benchmark call this.

        Parameters
        ----------
        X : ndarray, shape (n_trials, n_chans, n_times)
            Training trials.
        y : ndarray, shape (n_trials,)
            Their class indices.
        """
        if self.filters.isnan().any():
            self.fit_filters(X, y)

    def forward(self, x: Tensor) -> Tensor:
        """Map trials (batch, n_chans, n_times) to logits (batch, n_outputs)."""
        if x.is_cpu and not torch.compiler.is_compiling() and self.filters.isnan().any():
            raise ValueError("CSPCNN has no spatial filters yet. Call fit_filters(X, y) first.")
        return self.final_layer(self.hidden(self.convolutions((self.filters @ x)[:, None])))
