"""The base class of the package's own decoders, and the layers that several share."""

import math
from typing import TYPE_CHECKING

from braindecode.models.base import EEGModuleMixin
from torch import Tensor, nn
from torch.nn import functional as F

from .convolution import can_be_sped_up
from .fast_layers import convolve_map, drop, elu, temporal_spatial_conv
from .stand_ins import FastForm

if TYPE_CHECKING:  # braindecode ships no types, so its properties are declared here.

    class EEGModule(nn.Module):
        """A torch module that knows the shape of its trials."""

        n_chans: int
        n_outputs: int
        n_times: int
        sfreq: float

        def __init__(self, *shape: object, **signal: object) -> None: ...

else:

    class EEGModule(EEGModuleMixin, nn.Module):
        """A torch module that knows the shape of its trials."""

    # braindecode wraps each class's __init__ to record its arguments, and the record of this
    # one would replace the subclass's.
    del EEGModule.__init__


class _FastLayer(FastForm):
    def _takes_fast_path(self, x: Tensor) -> bool:
        return can_be_sped_up(x, x.ndim)


class FastDropout(_FastLayer, nn.Dropout):
    """Dropout that draws its mask from uniform numbers."""

    def _fast_forward(self, x: Tensor) -> Tensor:
        return drop(x, self.p) if self.training else x


class FastELU(_FastLayer, nn.ELU):
    """ELU through exp2."""

    def _fast_forward(self, x: Tensor) -> Tensor:
        return elu(x) if self.alpha == 1 else F.elu(x, self.alpha)


class TimeConv(_FastLayer, nn.Conv2d):
    """A convolution of a feature map over time, without padding or strides."""

    def _fast_forward(self, x: Tensor) -> Tensor:
        return convolve_map(x, self.weight[:, :, 0], self.bias, (0, 0))


def new_activation(kind: type[nn.Module]) -> nn.Module:
    """Make an activation layer, in its fast form if it has one."""
    return FastELU() if kind is nn.ELU else kind()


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
        FastDropout(drop_prob),
        nn.ZeroPad2d(((length - 1) // 2, length // 2, 0, 0)),
        TimeConv(n_in, n_out, (1, length), bias=False),
        nn.BatchNorm2d(n_out),
        new_activation(activation),
        pool,
    )


def mean_pool(size: int) -> nn.Module:
    """Average over time, keeping a last, shorter window so that no trial is too short."""
    return nn.AvgPool2d((1, size), ceil_mode=True)


def pooled_length(n_times: int, *sizes: int) -> int:
    """Return the length that is left after pooling by each of `sizes`."""
    return math.ceil(n_times / math.prod(sizes))
