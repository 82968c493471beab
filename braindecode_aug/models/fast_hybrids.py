"""braindecode's networks that follow convolutions with attention or a TCN, computed faster."""

from functools import partial
from typing import Any

import torch
from braindecode.models import ATCNet, CTNet, EEGConformer, EEGTCNet
from torch import Tensor, nn

from . import fast_layers as fast
from .convolution import is_small
from .first_blocks import filter_activate_and_mix, filter_and_mix
from .stand_ins import POINTWISE, FastNetwork, are_of_kinds, stock_forward, with_stand_ins

_CONV, _NORM = nn.Conv2d, nn.BatchNorm2d


class _FastBlock(FastNetwork):
    """Run the stock ``forward`` with `_fast_block` in place of the submodule `_block_name`."""

    def _is_too_little(self, x: Tensor) -> bool:
        return is_small(x)

    def _fast_forward(self: Any, x: Tensor) -> Tensor:
        block = self.get_submodule(self._block_name)
        return stock_forward(with_stand_ins(self, {block: self._fast_block}), x)


def _padding(conv: Any, axis: int) -> tuple[int, int]:
    """Return the zeros that a convolution adds before and after a trial."""
    if conv.padding == "same":
        return (conv.kernel_size[axis] - 1) // 2, conv.kernel_size[axis] // 2
    return conv.padding[axis], conv.padding[axis]


def _convolve(x: Tensor, conv: Any, axis: int) -> Tensor:
    return fast.convolve_map(x, conv.weight.flatten(2), conv.bias, _padding(conv, axis))


def _activate_and_pool(x: Tensor, activation: nn.Module, pool: Any, axis: int) -> Tensor:
    return fast.average_pool(
        fast.activate(x, activation), pool.kernel_size[axis], pool.stride[axis]
    )


def _attend(layer: Any, *inputs: Tensor) -> Tensor:
    """Compute ATCNet's attention from its queries, keys and values."""
    heads = (
        linear(x).unflatten(2, (-1, layer.head_dim)).transpose(1, 2)
        for linear, x in zip((layer.fc_q, layer.fc_k, layer.fc_v), inputs, strict=True)
    )
    attended = nn.functional.scaled_dot_product_attention(*heads)
    return layer.dropout(layer.fc_o(attended.transpose(1, 2).flatten(2)))


class FastEEGConformer(_FastBlock, EEGConformer):
    """braindecode's ``EEGConformer``, faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    _block_name = "patch_embedding.shallownet"

    def _gains(self, x: Tensor) -> bool:
        kinds = (_CONV, _CONV, _NORM, POINTWISE, nn.AvgPool2d, nn.Dropout)
        return are_of_kinds(self.patch_embedding.shallownet, kinds)

    def _fast_block(self, x: Tensor) -> Tensor:
        time, space, norm, activation, pool, dropout = self.patch_embedding.shallownet
        x = fast.temporal_spatial_conv(
            x[:, 0], time.weight[:, 0, 0], time.bias, space.weight[..., 0], space.bias
        )
        return fast.dropout(_activate_and_pool(norm(x), activation, pool, 1), dropout).contiguous()


class FastCTNet(_FastBlock, CTNet):
    """braindecode's ``CTNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    _block_name = "cnn.eegnet_module"

    def _gains(self, x: Tensor) -> bool:
        stage = (_CONV, _NORM, POINTWISE, nn.AvgPool2d, nn.Dropout)
        is_known = are_of_kinds(self.cnn.eegnet_module, (_CONV, _NORM, *stage, *stage))
        return is_known and x.shape[2] >= self.kernel_size

    def _fast_block(self, x: Tensor) -> Tensor:
        time, time_norm, space, *later = self.cnn.eegnet_module
        norm_1, activation_1, pool_1, drop_1, conv, norm_2, activation_2, pool_2, drop_2 = later
        kernels, mixing = time.weight.flatten(1), space.weight.flatten(1)
        x = filter_and_mix(x[:, 0], kernels, _padding(time, 1), time_norm, mixing)
        x = _activate_and_pool(norm_1(x), activation_1, pool_1, 1)
        x = norm_2(_convolve(fast.dropout(x, drop_1), conv, 1))
        x = _activate_and_pool(x, activation_2, pool_2, 1)
        return fast.dropout(x, drop_2).contiguous()


class FastATCNet(_FastBlock, ATCNet):
    """braindecode's ``ATCNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    _block_name = "conv_block"

    def forward(self, X: Tensor) -> Tensor:  # braindecode's name for the argument
        # The stock attention fixes an export's batch size. PyTorch 2.6 only knows of compiling.
        if getattr(torch.compiler, "is_exporting", torch.compiler.is_compiling)():
            heads = {block.mha: partial(_attend, block.mha) for block in self.attention_blocks}
            return ATCNet.forward(with_stand_ins(self, heads), X)
        return super().forward(X)

    def _gains(self, x: Tensor) -> bool:
        stage = (_CONV, _NORM, POINTWISE, nn.AvgPool2d, nn.Dropout2d)
        is_known = are_of_kinds(self.conv_block.children(), (_CONV, _NORM, *stage, *stage))
        return is_known and x.shape[2] >= self.conv_block_kernel_length_1

    def _fast_block(self, x: Tensor) -> Tensor:
        block = self.conv_block
        kernels, mixing = block.conv1.weight.flatten(1), block.conv2.weight.flatten(1)
        x = filter_and_mix(x[:, 0].mT, kernels, _padding(block.conv1, 0), block.bn1, mixing)
        x = _activate_and_pool(block.bn2(x), block.activation2, block.pool2, 0)
        x = block.bn3(_convolve(block.drop2(x), block.conv3, 0))
        x = block.drop3(_activate_and_pool(x, block.activation3, block.pool3, 0))
        return x.mT.contiguous()


class FastEEGTCNet(_FastBlock, EEGTCNet):
    """braindecode's ``EEGTCNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    _block_name = "eegnet_tc"

    def _gains(self, x: Tensor) -> bool:
        end = (_NORM, nn.AvgPool2d, nn.Dropout)
        kinds = (POINTWISE, _CONV, _NORM, _CONV, *end, _CONV, _CONV, *end)
        return are_of_kinds(self.eegnet_tc.children(), kinds) and x.shape[2] >= self.kern_length

    def _fast_block(self, x: Tensor) -> Tensor:
        block, activation = self.eegnet_tc, self.eegnet_tc.activation
        kernels, mixing = block.conv1.weight.flatten(1), block.depthwise_conv.weight.flatten(1)
        padding = _padding(block.conv1, 0)
        x = filter_activate_and_mix(x[:, 0].mT, kernels, padding, block.bn1, activation, mixing)
        x = fast.dropout(_activate_and_pool(block.bn2(x), activation, block.pool1, 0), block.drop1)
        depthwise, pointwise = block.separable_conv_depthwise, block.separable_conv_pointwise
        separable = pointwise.weight[..., 0] * depthwise.weight.flatten(1)
        x = fast.convolve_map(x, separable, None, _padding(depthwise, 0))
        x = fast.dropout(_activate_and_pool(block.bn3(x), activation, block.pool2, 0), block.drop2)
        return x.mT.contiguous()
