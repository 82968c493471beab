"""Layers that several decoders share. Feature maps are laid out as in `fast_layers`."""

import math

from torch import Tensor, nn
from torch.nn import functional as F

from .fast_layers import temporal_spatial_conv


class TemporalSpatialConv(nn.Module):
    """Temporal filters and then spatial ones, from trials to a feature map of equal length."""

    def __init__(self, n_chans: int, n_filters: int, length: int) -> None:
        super().__init__()
        self.conv_time = nn.Conv1d(1, n_filters, length, bias=False)
        self.conv_spat = nn.Conv1d(n_filters, n_filters, n_chans, bias=False)
        self.padding = ((length - 1) // 2, length // 2)

    def forward(self, x: Tensor) -> Tensor:
        temporal, spatial = self.conv_time.weight[:, 0], self.conv_spat.weight
        return temporal_spatial_conv(F.pad(x, self.padding), temporal, None, spatial, None)


def conv_block(
    n_in: int,
    n_out: int,
    length: int,
    pool: nn.Module,
    activation: type[nn.Module],
    drop_prob: float,
) -> nn.Sequential:
    """Dropout, a convolution that keeps the length, batch norm, an activation and pooling."""
    return nn.Sequential(
        nn.Dropout(drop_prob),
        nn.ZeroPad2d(((length - 1) // 2, length // 2, 0, 0)),
        nn.Conv2d(n_in, n_out, (1, length), bias=False),
        nn.BatchNorm2d(n_out),
        activation(),
        pool,
    )


def mean_pool(size: int) -> nn.Module:
    """Average over time, keeping a last, shorter window so that no trial is too short."""
    return nn.AvgPool2d((1, size), ceil_mode=True)


def pooled_length(n_times: int, *sizes: int) -> int:
    """Return the length that is left after pooling by each of `sizes`."""
    return math.ceil(n_times / math.prod(sizes))
