"""M-ShallowConvNet, the best decoder of the CropCat paper."""

import torch
from braindecode.modules import SafeLog
from torch import Tensor, nn
from torch.nn import functional as F

from .base import EEGModule, FastDropout
from .convolution import can_be_sped_up, is_small
from .fast_layers import as_map, average_pool, merge_convolutions
from .first_blocks import mean_power


class MShallowConvNet(EEGModule):
    """A small ShallowConvNet with bounded weights and batch norm after the logarithm.

    Maps trials of shape (batch, n_chans, n_times) to logits of shape (batch, n_outputs) [1]_.

    Parameters
    ----------
    n_filters : int
        Number of temporal filters, and of spatial filters.
    filter_time_length : int | None
        Samples in a temporal filter. None gives 0.12 s, at 250 Hz if `sfreq` is not given.
    pool_time_length : int
        Samples over which power is averaged.
    pool_time_stride : int
        Samples from one pooling window to the next.
    activation : type
        Applied to the pooled power.
    drop_prob : float
        Dropout before the last layer.
    conv_max_norm : float
        Largest norm of a temporal or a spatial filter.
    linear_max_norm : float
        Largest norm of one class's weights in the last layer.

    References
    ----------
    .. [1] S.-J. Kim, D.-H. Lee and S.-W. Lee, "Rethinking CNN Architecture for Enhancing Decoding
           Performance of Motor Imagery-Based EEG Signals", IEEE Access 10, 2022.
           https://doi.org/10.1109/ACCESS.2022.3204758

    Examples
    --------
    >>> MShallowConvNet(n_chans=3, n_outputs=2, n_times=500)(torch.randn(8, 3, 500)).shape
    torch.Size([8, 2])
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        n_filters: int = 24,
        filter_time_length: int | None = None,
        pool_time_length: int = 75,
        pool_time_stride: int = 22,
        activation: type[nn.Module] = SafeLog,
        drop_prob: float = 0.5,
        conv_max_norm: float = 2.0,
        linear_max_norm: float = 0.5,
        chs_info: list[dict] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(n_outputs, n_chans, chs_info, n_times, input_window_seconds, sfreq)
        if self.n_times < pool_time_length:
            raise ValueError(
                f"n_times is {self.n_times}, but pool_time_length needs {pool_time_length} samples."
            )
        if filter_time_length is None:
            has_rate = sfreq is not None or input_window_seconds is not None
            filter_time_length = max(1, round(0.12 * (self.sfreq if has_rate else 250)))
        self.n_filters = n_filters
        self.filter_time_length = filter_time_length
        self.pool_time_length = pool_time_length
        self.pool_time_stride = pool_time_stride
        self.conv_max_norm = conv_max_norm
        self.linear_max_norm = linear_max_norm
        n_windows = (self.n_times - pool_time_length) // pool_time_stride + 1

        # These two only hold weights: forward applies them as one convolution.
        self.conv_time = nn.Conv2d(1, n_filters, (1, filter_time_length))
        self.conv_spat = nn.Conv2d(n_filters, n_filters, (self.n_chans, 1))
        self.pool_nonlin = activation()
        self.bnorm = nn.BatchNorm2d(n_filters)
        self.drop = FastDropout(drop_prob)
        self.final_layer = _BoundedLinear(n_filters * n_windows, self.n_outputs, linear_max_norm)

    def forward(self, x: Tensor) -> Tensor:
        """Map trials (batch, n_chans, n_times) to logits (batch, n_outputs)."""
        weight, bias = merge_convolutions(
            self.conv_time.weight.renorm(2, 0, self.conv_max_norm)[:, 0, 0],
            self.conv_time.bias,
            self.conv_spat.weight.renorm(2, 0, self.conv_max_norm)[..., 0],
            self.conv_spat.bias,
        )
        x = F.pad(x, ((self.filter_time_length - 1) // 2, self.filter_time_length // 2))
        x = self.bnorm(self.pool_nonlin(self._power(x, weight, bias)))
        return self.final_layer(self.drop(x.flatten(1)))

    def _power(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        size, stride = self.pool_time_length, self.pool_time_stride
        if not torch.jit.is_scripting():  # noqa: SIM102  (TorchScript skips only a bare test)
            if can_be_sped_up(x) and not is_small(x):
                return mean_power(x, weight, bias, size, stride)
        return average_pool(F.conv2d(as_map(x), weight.unsqueeze(2), bias).square(), size, stride)


class _BoundedLinear(nn.Linear):
    """A max-norm layer that, unlike one built on PyTorch's parametrizations, can be pickled."""

    def __init__(self, in_features: int, out_features: int, max_norm: float) -> None:
        super().__init__(in_features, out_features)
        self.max_norm = max_norm

    def forward(self, input: Tensor) -> Tensor:
        return F.linear(input, self.weight.renorm(2, 0, self.max_norm), self.bias)
