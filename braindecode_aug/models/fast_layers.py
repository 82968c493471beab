"""Quicker ways to compute some layers on a CPU, with the same result.

Feature maps have shape (n_trials, n_filters, 1, n_times) and are stored with the filters
last. PyTorch's convolutions, pooling and batch norm vectorise well on that layout, and
poorly on braindecode's (n_trials, n_filters, n_times, 1).
"""

import math
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional as F


def as_map(x: Tensor) -> Tensor:
    """Turn (n_trials, n_filters, n_times) into a feature map."""
    return x.transpose(1, 2).contiguous().unsqueeze(1).permute(0, 3, 1, 2)


def temporal_spatial_conv(
    x: Tensor, temporal: Tensor, temporal_bias: Tensor | None, spatial: Tensor, bias: Tensor | None
) -> Tensor:
    """Apply a temporal and then a spatial convolution as one, since both are linear.

    `x` is (n_trials, n_channels, n_times), `temporal` (n_temporal, kernel) and `spatial`
    (n_filters, n_temporal, n_channels). Returns a feature map.
    """
    weight = torch.einsum("ftc,tk->fck", spatial, temporal)
    if temporal_bias is not None:
        passed_on = spatial.sum(dim=2) @ temporal_bias
        bias = passed_on if bias is None else bias + passed_on
    return F.conv2d(as_map(x), weight.unsqueeze(2), bias)


def average_pool(x: Tensor, size: int, stride: int) -> Tensor:
    """Average over windows of time, summing once the blocks that overlapping windows share."""
    block = math.gcd(size, stride)
    if 1 < block < size:
        x = F.avg_pool2d(x, (1, block))
        size, stride = size // block, stride // block
    return F.avg_pool2d(x, (1, size), (1, stride))


def mean_power(x: Tensor, size: int, stride: int) -> Tensor:
    """Square a feature map and average it over windows of time."""
    block = math.gcd(size, stride)
    if block < 4:
        return average_pool(x.square(), size, stride)
    return F.avg_pool2d(_BlockPower.apply(x, block), (1, size // block), (1, stride // block))


class _BlockPower(torch.autograd.Function):
    """The mean square over consecutive blocks of time, without a full-size tensor in between."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, block: int) -> Tensor:
        end = x.shape[3] // block * block
        total = x[..., 0:end:block].square()
        for offset in range(1, block):
            part = x[..., offset:end:block]
            total.addcmul_(part, part)
        return total.div_(block)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, int], output: Tensor) -> None:
        ctx.save_for_backward(inputs[0])
        ctx.block = inputs[1]

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        (x,) = ctx.saved_tensors
        # Samples after the last whole block take their factor from an added block of zeros.
        factors = F.pad(grad * (2 / ctx.block), (0, 1)).permute(0, 2, 3, 1).contiguous()
        blocks = torch.arange(x.shape[3], device=x.device) // ctx.block
        return factors.index_select(2, blocks).permute(0, 3, 1, 2).mul_(x), None


def dropout(x: Tensor, layer: nn.Dropout) -> Tensor:
    """Drop the very elements that `layer` would drop from braindecode's layout."""
    if not layer.training or layer.p == 0:
        return x
    keep = x.new_empty(x.shape).bernoulli_(1 - layer.p)
    return x * as_map(keep.squeeze(2)).mul_(1 / (1 - layer.p) if layer.p < 1 else 0)


def activate(x: Tensor, layer: nn.Module) -> Tensor:
    """Apply an activation; ELU through exp, which is several times faster than its expm1."""
    if type(layer) is nn.ELU and layer.alpha == 1:
        positive = x.relu()
        return (x - positive).exp() - 1 + positive
    return layer(x)


def filter_rows(x: Tensor, kernels: Tensor, padding: int) -> Tensor:
    """Correlate each row of (n_trials, n_rows, n_times) with its row of `kernels`, by FFT."""
    n_times, size = x.shape[2], kernels.shape[1]
    n_fft = next_fast_len(n_times + size - 1, real=True)
    spectrum = torch.fft.rfft(x, n_fft) * torch.fft.rfft(kernels.flip(1), n_fft)
    return torch.fft.irfft(spectrum, n_fft)[..., size - 1 - padding : n_times + padding]


def filtered_moments(x: Tensor, kernels: Tensor, padding: int) -> tuple[Tensor, Tensor, int]:
    """Find the mean, variance and count of what each kernel makes of all rows, without making it.

    `x` is (n_rows, n_times) and `kernels` (n_kernels, size). Parseval's theorem gives the
    energy of the full convolution, from which the positions that `padding` leaves out at both
    ends are subtracted. It works in float64 because the terms can cancel.
    """
    x, kernels = x.double(), kernels.double()
    (n_rows, n_times), size = x.shape, kernels.shape[1]
    n_fft = next_fast_len(n_times + size - 1, real=True)
    power = torch.view_as_real(torch.fft.rfft(x, n_fft)).square().sum(dim=0).sum(dim=1)
    gain = torch.view_as_real(torch.fft.rfft(kernels, n_fft)).square().sum(dim=2)
    energy = torch.fft.irfft(gain * power, n_fft)[:, 0]
    total = x.sum() * kernels.sum(dim=1)
    if n_cut := size - 1 - padding:
        for edge, taps in ((x[:, :n_cut], kernels), (x[:, -n_cut:].flip(1), kernels.flip(1))):
            # response[k, t, s] is the share of sample s in output t of kernel k.
            response = F.pad(taps[:, -n_cut:], (0, n_cut - 1)).unfold(1, n_cut, 1).flip(1)
            energy = energy - (response @ (edge.T @ edge) * response).sum(dim=(1, 2))
            total = total - (response @ edge.sum(dim=0)).sum(dim=1)
    count = n_rows * (n_times + 2 * padding - size + 1)
    mean = total / count
    return mean, (energy / count - mean.square()).clamp(min=0), count
