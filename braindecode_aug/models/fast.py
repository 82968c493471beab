"""braindecode's convolutional networks with the same parameters and function, computed faster."""

import math
from typing import Any

from braindecode.models import Deep4Net, EEGNet, ShallowFBCSPNet
from braindecode.modules import Conv2dWithConstraint, Square
from torch import Tensor, nn
from torch.nn import functional as F

from . import fast_layers as fast
from .convolution import convolve, is_small
from .first_blocks import (
    filter_and_mix,
    mean_power,
    normalised_power,
)
from .stand_ins import POINTWISE, FastNetwork, are_of_kinds


class _FastPath(FastNetwork):
    """The fast form of a network that is an ``nn.Sequential``."""

    def _run_after(self: Any, name: str, x: Tensor) -> Tensor:
        """Run the layers that follow `name` as they are."""
        names = list(self._modules)
        for later in names[names.index(name) + 1 :]:
            layer = getattr(self, later)
            is_dropping = type(layer) is nn.Dropout and layer.training and later != "final_layer"
            x = fast.drop(x, layer.p) if is_dropping else layer(x)
        return x


def _merged(block: Any) -> tuple[Tensor, Tensor | None]:
    time, space = block.conv_time, block.conv_spat
    return fast.merge_convolutions(
        time.weight[:, 0, :, 0], time.bias, space.weight[:, :, 0], space.bias
    )


def _stock_layout(x: Tensor) -> Tensor:
    return x.squeeze(2).contiguous().unsqueeze(3)


class FastShallowFBCSPNet(_FastPath, ShallowFBCSPNet):
    """braindecode's ``ShallowFBCSPNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    def _gains(self, x: Tensor) -> bool:
        is_long_enough = x.shape[2] >= self.filter_time_length + self.pool_time_length
        return self.split_first_layer and is_long_enough

    def _fast_forward(self, x: Tensor) -> Tensor:
        weight, bias = _merged(self.conv_time_spat)
        is_power = are_of_kinds([self.conv_nonlin_exp, self.pool], [Square, nn.AvgPool2d])
        if is_power:
            return self._run_after("pool", _stock_layout(self._power(x, weight, bias)))
        x = self._normalised(x, weight, bias)
        return self._run_after("conv_nonlin_exp", self.conv_nonlin_exp(_stock_layout(x)))

    def _power(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        window = self.pool.kernel_size[0], self.pool.stride[0]
        if not self.batch_norm:
            return mean_power(x, weight, bias, *window)
        is_worth_it = len(x) > 1 and not is_small(x) and math.gcd(*window) > 2
        if is_worth_it and are_of_kinds([self.bnorm], [nn.BatchNorm2d]):
            return normalised_power(x, weight, bias, self.bnorm, *window)
        return fast.average_pool(self._normalised(x, weight, bias).square(), *window)

    def _normalised(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        x = fast.as_map(convolve(x.mT, weight, bias).mT)
        return self.bnorm(x) if self.batch_norm else x


class FastDeep4Net(_FastPath, Deep4Net):
    """braindecode's ``Deep4Net``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding. Like that of braindecode 1.8, it
    cannot be trained with mean pooling.
    """

    def _gains(self, x: Tensor) -> bool:
        kinds = (
            self.first_nonlin,
            self.later_conv_nonlin,
            self.first_pool_nonlin,
            self.later_pool_nonlin,
        )
        pools = (self.first_pool_mode, self.later_pool_mode)
        return (
            self.split_first_layer
            and pools == ("max", "max")
            and all(k in POINTWISE for k in kinds)
        )

    def _fast_forward(self, x: Tensor) -> Tensor:
        x = fast.as_map(convolve(x.mT, *_merged(self.conv_time_spat)).mT)
        x = self._normalise_and_pool(x, "", "conv_nonlin")
        for block in ("_2", "_3", "_4"):
            conv = getattr(self, f"conv{block}")
            x = fast.dropout(x, getattr(self, f"drop{block}"))
            if conv.stride == (1, 1):
                x = fast.convolve_map(x, conv.weight[..., 0], conv.bias, (0, 0))
            else:
                x = F.conv2d(x, conv.weight.transpose(2, 3), conv.bias, conv.stride[::-1])
            x = self._normalise_and_pool(x, block, f"nonlin{block}")
        return self._run_after("pool_nonlin_4", _stock_layout(x))

    def _normalise_and_pool(self, x: Tensor, block: str, activation_name: str) -> Tensor:
        if self.batch_norm:
            x = getattr(self, f"bnorm{block}")(x)
        activation, pool = getattr(self, activation_name), getattr(self, f"pool{block}")
        size, stride = pool.kernel_size[::-1], pool.stride[::-1]
        if type(activation) is nn.ELU:
            # ELU is monotonic, so it can follow max pooling, which leaves fewer values.
            x = fast.activate(fast.max_pool(x, size, stride), activation)
        else:
            x = F.max_pool2d(activation(x), size, stride)
        return getattr(self, f"pool_nonlin{block}")(x)


class FastEEGNet(_FastPath, EEGNet):
    """braindecode's ``EEGNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding. It mixes the channels before it
    filters in time, and so never builds the tensor of filters by channels by samples.
    """

    def _is_too_little(self, x: Tensor) -> bool:
        return len(x) == 1 and is_small(x)

    def _gains(self, x: Tensor) -> bool:
        layers = (
            self.conv_temporal,
            self.bnorm_temporal,
            self.conv_spatial,
            self.bnorm_1,
            self.elu_1,
        )
        kinds = (nn.Conv2d, nn.BatchNorm2d, Conv2dWithConstraint, nn.BatchNorm2d, POINTWISE)
        return x.shape[2] >= self.kernel_length and are_of_kinds(layers, kinds)

    def _fast_forward(self, x: Tensor) -> Tensor:
        kernels, padding = self.conv_temporal.weight[:, 0, 0], self.conv_temporal.padding[1]
        mixing = self.conv_spatial.weight[:, 0, :, 0]
        x = filter_and_mix(x, kernels, (padding, padding), self.bnorm_temporal, mixing)
        x = self.pool_1(fast.activate(self.bnorm_1(x), self.elu_1))
        x = self.conv_separable_point(self.conv_separable_depth(fast.dropout(x, self.drop_1)))
        x = self.pool_2(fast.activate(self.bnorm_2(x), self.elu_2))
        return self._run_after("pool_2", x.contiguous())
