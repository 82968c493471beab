"""Quicker ways to compute some layers on a CPU, with the same result.

Feature maps have shape (n_trials, n_filters, 1, n_times) and on a CPU are stored with the
filters last. PyTorch's convolutions, pooling and batch norm vectorise well on that layout, and
poorly on braindecode's (n_trials, n_filters, n_times, 1).
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .convolution import VmapFunction, can_be_sped_up, convolve


def as_map(x: Tensor) -> Tensor:
    """Turn (n_trials, n_filters, n_times) into a feature map."""
    if not x.is_cpu:  # On MPS, the CPU's layout has given wrong gradients.
        return x.contiguous().unsqueeze(2)
    return x.transpose(1, 2).contiguous().unsqueeze(1).permute(0, 3, 1, 2)


def as_signal(x: Tensor) -> Tensor:
    """View a feature map as (n_trials, n_times, n_filters), the shape that `convolve` takes."""
    return x.squeeze(2).mT


def merge_convolutions(
    temporal: Tensor, temporal_bias: Tensor | None, spatial: Tensor, bias: Tensor | None
) -> tuple[Tensor, Tensor | None]:
    """Return the weight and bias of one convolution that does a temporal and then a spatial one.

    `temporal` is (n_temporal, size) and `spatial` (n_filters, n_temporal, n_channels).
    """
    weight = torch.einsum("ftc,tk->fck", spatial, temporal)
    if temporal_bias is not None:
        passed_on = spatial.sum(dim=2) @ temporal_bias
        bias = passed_on if bias is None else bias + passed_on
    return weight, bias


def temporal_spatial_conv(
    x: Tensor, temporal: Tensor, temporal_bias: Tensor | None, spatial: Tensor, bias: Tensor | None
) -> Tensor:
    """Apply both convolutions to (n_trials, n_channels, n_times), and return a feature map."""
    weight, bias = merge_convolutions(temporal, temporal_bias, spatial, bias)
    if not torch.jit.is_scripting():  # noqa: SIM102  (TorchScript skips only a bare test)
        if can_be_sped_up(x):
            return as_map(convolve(x.mT, weight, bias).mT)
    return F.conv2d(as_map(x), weight.unsqueeze(2), bias)


def convolve_map(
    x: Tensor, weight: Tensor, bias: Tensor | None, padding: tuple[int, int]
) -> Tensor:
    """Convolve a feature map over time with (n_filters, n_inputs, size)."""
    signal = F.pad(as_signal(x), (0, 0, *padding)) if any(padding) else as_signal(x)
    return as_map(convolve(signal, weight, bias).mT)


def average_pool(x: Tensor, size: int, stride: int) -> Tensor:
    """Average over windows of time, summing once the blocks that overlapping windows share."""
    block = math.gcd(size, stride)
    if 1 < block < size:
        x = F.avg_pool2d(x, (1, block))
        size, stride = size // block, stride // block
    return F.avg_pool2d(x, (1, size), (1, stride))


def max_pool(x: Tensor, size: tuple[int, int], stride: tuple[int, int]) -> Tensor:
    """Pool a feature map. PyTorch's own pooling keeps all of it for the backward pass."""
    if x.numel() < 500_000:
        return F.max_pool2d(x, size, stride)
    return _MaxPool.apply(x, size, stride)[0]


class _MaxPool(VmapFunction):
    @staticmethod
    def forward(x: Tensor, size: Any, stride: Any) -> tuple[Tensor, Tensor]:
        return F.max_pool2d_with_indices(x, size, stride)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        ctx.mark_non_differentiable(output[1])
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(output[1])
        ctx.save_for_forward(output[1])
        ctx.shape, ctx.window = inputs[0].shape, inputs[1:]

    @staticmethod
    def backward(ctx: Any, grad: Tensor, _: None) -> tuple[Tensor, None, None]:
        n_trials, n_filters, _, n_times = ctx.shape
        like_input = as_map(grad.new_empty(n_trials, n_times, n_filters).mT)  # never read
        backward = torch.ops.aten.max_pool2d_with_indices_backward
        return backward(grad, like_input, *ctx.window, 0, 1, False, *ctx.saved_tensors), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> tuple[Tensor, None]:
        return tangent.gather(3, *ctx.saved_tensors), None


class WeightedSquares(VmapFunction):
    """Sum the squares of (n_trials, n_times, n_filters) with fixed weights (n_sums, n_times).

    Its gradient takes one pass over the values, where that of PyTorch's square takes three.
    """

    @staticmethod
    def forward(y: Tensor, weights: Tensor) -> Tensor:
        return weights.expand(len(y), -1, -1).bmm(y.square())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)
        ctx.save_for_forward(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        y, weights = ctx.saved_tensors
        return weights.T.expand(len(y), -1, -1).bmm(2 * grad).mul_(y), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: Tensor | None) -> Tensor:
        y, weights = ctx.saved_tensors
        return weights @ (2 * y * tangent)


class BlockMoments(VmapFunction):
    """Sum (n_trials, n_times, n_filters) over blocks of time, and last over what is left of it.

    The result has twice the filters: the sums of the values, and then those of their squares.
    """

    @staticmethod
    def forward(y: Tensor, block: int) -> Tensor:
        parts = _blocks_and_rest(y, block)
        return torch.cat([torch.cat([p.sum(2), (p * p).sum(2)], dim=2) for p in parts], dim=1)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, int], output: Tensor) -> None:
        ctx.save_for_backward(inputs[0])
        ctx.save_for_forward(inputs[0])
        ctx.block = inputs[1]

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        (y,) = ctx.saved_tensors
        result = grad.new_empty(y.shape)
        for which, part in enumerate(grad[:, :, None].split([grad.shape[1] - 1, 1], dim=1)):
            of_values, of_squares = part.chunk(2, dim=3)
            target, values = (_blocks_and_rest(whole, ctx.block)[which] for whole in (result, y))
            target.copy_(of_values).addcmul_(values, of_squares, value=2)
        return result, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Tensor:
        both = torch.cat([tangent, 2 * tangent * ctx.saved_tensors[0]], dim=2)
        return torch.cat([part.sum(2) for part in _blocks_and_rest(both, ctx.block)], dim=1)


def _blocks_and_rest(y: Tensor, block: int) -> tuple[Tensor, Tensor]:
    n_blocks = y.shape[1] // block
    return y[:, : n_blocks * block].unflatten(1, (n_blocks, block)), y[:, None, n_blocks * block :]


def dropout(x: Tensor, layer: nn.Dropout) -> Tensor:
    """Drop from a feature map the very elements that `layer` would drop in braindecode's layout."""
    if not layer.training:
        return x
    return x * as_map(_dropout_factors(x.new_empty(x.shape), layer.p).squeeze(2))


def drop(x: Tensor, probability: float) -> Tensor:
    """Do what PyTorch's dropout does in training, with the same draws."""
    return x * _dropout_factors(x, probability)


def _dropout_factors(like: Tensor, probability: float) -> Tensor:
    """Draw the mask of dropout, in the shape and memory layout of `like`, and rescale it."""
    if probability in (0, 1) or not _UNIFORM_DRAWS_ALIKE:
        return F.dropout(torch.ones_like(like), probability)
    is_kept = torch.empty_like(like, dtype=torch.float64).uniform_().lt_(1 - probability)
    return is_kept.to(like.dtype).div_(1 - probability)


def _uniform_draws_alike() -> bool:
    """Return whether PyTorch's Bernoulli draws equal thresholded uniform ones, which are faster."""
    first, second = (torch.Generator().manual_seed(0) for _ in range(2))
    scratch = torch.empty(256, dtype=torch.float64, device="cpu")
    uniform = scratch.uniform_(generator=first) < 0.5
    return torch.equal(uniform, scratch.bernoulli_(0.5, generator=second).bool())


_UNIFORM_DRAWS_ALIKE = _uniform_draws_alike()


def activate(x: Tensor, layer: nn.Module) -> Tensor:
    """Apply an activation layer."""
    return elu(x) if type(layer) is nn.ELU and layer.alpha == 1 else layer(x)


def elu(x: Tensor) -> Tensor:
    """Compute ELU through exp2, which is many times faster than PyTorch's expm1."""
    return _Elu.apply(x) if x.numel() > 10_000 else F.elu(x)


class _Elu(VmapFunction):
    @staticmethod
    def forward(x: Tensor) -> Tensor:
        return x.clamp(max=0).mul_(math.log2(math.e)).exp2_().sub_(1).clamp_min_(x)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor], output: Tensor) -> None:
        ctx.save_for_backward(output)
        ctx.save_for_forward(output)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return torch.ops.aten.elu_backward(grad, 1, 1, 1, True, *ctx.saved_tensors)

    jvp = backward  # Either way, each value is multiplied by its slope.
