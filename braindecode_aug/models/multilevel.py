"""A deep convolutional network that classifies from the features of every depth."""

import math

import torch
from torch import Tensor, nn

from .base import (
    EEGModule,
    TemporalSpatialConv,
    conv_block,
    mean_pool,
    new_activation,
    pooled_length,
)

_WIDTHS = (50, 100, 100, 100)
_N_BINS = 6  # stretches of time to which each level is averaged


class MultilevelCNN(EEGModule):
    """Four convolutional blocks, whose features are fused with learned weights.

    Maps trials of shape (batch, n_chans, n_times) to logits of shape (batch, n_outputs). It
    approximates Amin and others (IEEE Access 7, 2019), known to us in outline: the blocks are
    theirs, and the fusion (a softmax-weighted sum of a projection of each level) is our choice.

    Parameters
    ----------
    n_features : int
        Size of each level's projection.
    activation : type
        The nonlinearity.
    drop_prob : float
        Dropout between blocks and before the last layer.
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        n_features: int = 64,
        activation: type[nn.Module] = nn.ELU,
        drop_prob: float = 0.5,
        chs_info: list[dict] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(n_outputs, n_chans, chs_info, n_times, input_window_seconds, sfreq)
        pool = nn.MaxPool2d((1, 3), ceil_mode=True)
        first = nn.Sequential(
            TemporalSpatialConv(self.n_chans, 50, 10),
            nn.BatchNorm2d(50),
            new_activation(activation),
            pool,
        )
        later = [conv_block(n_in, 100, 10, pool, activation, drop_prob) for n_in in _WIDTHS[:-1]]
        self.levels = nn.ModuleList([first, *later])
        self.projections = nn.ModuleList()
        for depth, width in enumerate(_WIDTHS, start=1):
            length = pooled_length(self.n_times, 3**depth)
            size = math.ceil(length / _N_BINS)
            linear = nn.Linear(width * pooled_length(length, size), n_features)
            self.projections.append(
                nn.Sequential(mean_pool(size), nn.Flatten(), linear, activation())
            )
        self.level_weights = nn.Parameter(torch.zeros(len(_WIDTHS)))
        self.drop = nn.Dropout(drop_prob)
        self.final_layer = nn.Linear(n_features, self.n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Map trials (batch, n_chans, n_times) to logits (batch, n_outputs)."""
        features = []
        for level, projection in zip(self.levels, self.projections, strict=True):
            x = level(x)
            features.append(projection(x))
        fused = torch.stack(features, dim=2) @ self.level_weights.softmax(dim=0)
        return self.final_layer(self.drop(fused))
