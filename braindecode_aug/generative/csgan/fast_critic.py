"""The layers of CS-GAN's critic on a CPU, with the same values and gradients in less time.

Feature maps are held as (n_trials, n_rows, n_times, n_filters), so that convolutions are matrix
products. The gradient penalty needs a second derivative. As the critic is piecewise linear, the
slopes of its activations and the choices of its pooling are constants in that derivative. Saying
so spares PyTorch a backward pass that would carry only zeros.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...models.convolution import convolve


def run_quickly(layers: nn.Sequential, trials: Tensor) -> Tensor:
    """Pass trials of shape (n_trials, n_rows, n_times) through a branch of the critic."""
    x, n_filters = trials, 1
    for layer in layers:
        if isinstance(layer, nn.Unflatten):
            x = x[..., None]
        elif isinstance(layer, nn.Conv2d):
            x, n_filters = _convolve(x, layer), layer.out_channels
        elif isinstance(layer, nn.LeakyReLU):
            x = _LeakyReLU.apply(x, layer.negative_slope)
        elif isinstance(layer, nn.MaxPool2d):
            x = _max_pool(x, layer)
        elif isinstance(layer, nn.Flatten):
            x = x[..., :n_filters].permute(0, 3, 1, 2).flatten(1)
        else:
            x = layer(x)
    return x


def _convolve(x: Tensor, layer: nn.Conv2d) -> Tensor:
    """Apply a kernel that runs either over time, or over whole groups of rows."""
    # Filters of zeros fill 30 up to 32, a multiple of the processor's vector width.
    more_outputs = -layer.out_channels % 8 if layer.out_channels > 16 else 0
    weight = F.pad(layer.weight, (0, 0, 0, 0, 0, x.shape[3] - layer.in_channels, 0, more_outputs))
    bias = None if layer.bias is None else F.pad(layer.bias, (0, more_outputs))
    n_rows, n_times = layer.kernel_size
    if n_times > 1:
        return convolve(x.flatten(0, 1), weight.squeeze(2), bias).unflatten(0, x.shape[:2])
    groups = x.unflatten(1, (-1, n_rows)).transpose(2, 3).flatten(3)
    return F.linear(groups, weight.squeeze(3).mT.flatten(1), bias)


def _max_pool(x: Tensor, layer: nn.MaxPool2d) -> Tensor:
    """Pool maps of one row."""
    _, chosen = F.max_pool2d(x.detach().permute(0, 3, 1, 2), layer.kernel_size, return_indices=True)
    return x.gather(2, chosen.permute(0, 2, 3, 1))


class _LeakyReLU(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, slope: float) -> Tensor:
        y = F.leaky_relu(x, slope)
        ctx.save_for_backward(y)
        ctx.slope = slope
        return y

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        signs = ctx.saved_tensors[0].detach()
        return torch.ops.aten.leaky_relu_backward(grad, signs, ctx.slope, False), None
