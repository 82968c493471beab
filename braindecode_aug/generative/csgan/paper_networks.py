"""The networks of the CS-GAN paper (Tables I and II, and a variant for three channels).

Feature maps are held as (n_trials, n_rows, n_times, n_filters), so that convolutions are matrix
products. The gradient penalty needs a second derivative. As the critic is piecewise linear, the
slopes of its activations and the choices of its pooling are constants in that derivative.
Detaching them saves a backward pass whose gradients would all be zero.
"""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...models.convolution import can_be_sped_up, convolve
from ..neural import Generator

# By number of channels: the size of the noise, the height of the first feature map, and each
# layer's kernel size and stride across rows.
_LAYOUTS = {
    22: (1600, 4, (3, 3, 3, 4, 1), (1, 1, 1, 2, 1)),
    3: (200, 1, (1, 1, 2, 2, 1), (1, 1, 1, 1, 1)),
}
_TIME_KERNELS = (15, 13, 5, 5, 2)
_TIME_STRIDES = (3, 3, 2, 1, 1)
_WIDTHS = (128, 128, 128, 64, 32, 1)
_SLOPE = 0.2


def fast_forward(layers: nn.Sequential, trials: Tensor) -> Tensor:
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
    # Zero filters pad 30 outputs to 32, a multiple of the processor's vector width.
    n_padding = -layer.out_channels % 8 if layer.out_channels > 16 else 0
    weight = F.pad(layer.weight, (0, 0, 0, 0, 0, x.shape[3] - layer.in_channels, 0, n_padding))
    bias = None if layer.bias is None else F.pad(layer.bias, (0, n_padding))
    n_rows, n_times = layer.kernel_size
    if n_times > 1:
        return convolve(x.flatten(0, 1), weight.squeeze(2), bias).unflatten(0, x.shape[:2])
    groups = x.unflatten(1, (-1, n_rows)).transpose(2, 3).flatten(3)
    return F.linear(groups, weight.squeeze(3).mT.flatten(1), bias)


def _max_pool(x: Tensor, layer: nn.MaxPool2d) -> Tensor:
    """Pool maps of one row."""
    maps = x.detach().permute(0, 3, 1, 2)
    _, indices = F.max_pool2d(maps, layer.kernel_size, return_indices=True)
    return x.gather(2, indices.permute(0, 2, 3, 1))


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


def check_paper_shape(n_channels: int, n_times: int) -> None:
    """Raise an error for a trial shape that the paper's layers cannot produce."""
    if n_channels not in _LAYOUTS or n_times != 1000:
        raise ValueError(
            f'architecture="paper" takes trials of 22 × 1000 or 3 × 1000, got {n_channels} × '
            f'{n_times}. Crop them, or use architecture="compact".'
        )


class PaperGenerator(Generator):
    """A linear layer and five transposed convolutions.

    The authors spread a batch of five over five GPUs, so their batch norm sees one trial at a
    time. `batch_statistics` builds the layers of generators saved by 0.1.0 and 0.2.0.
    """

    def __init__(self, n_channels: int, n_times: int, *, batch_statistics: bool = False) -> None:
        super().__init__()
        check_paper_shape(n_channels, n_times)
        self.n_noise, height, row_kernels, row_strides = _LAYOUTS[n_channels]
        self.layers = nn.Sequential(
            nn.Linear(self.n_noise, 128 * height * 50), nn.Unflatten(1, (128, height, 50))
        )
        for position, (n_in, n_out) in enumerate(pairwise(_WIDTHS)):
            kernel = (row_kernels[position], _TIME_KERNELS[position])
            stride = (row_strides[position], _TIME_STRIDES[position])
            if batch_statistics:
                self.layers.extend([nn.BatchNorm2d(n_in), nn.LeakyReLU(_SLOPE)])
            else:
                pair = [nn.GroupNorm(n_in, n_in, eps=0.8), nn.LeakyReLU(_SLOPE, inplace=True)]
                self.layers.extend(pair if position else reversed(pair))
            self.layers.append(nn.ConvTranspose2d(n_in, n_out, kernel, stride))

    def forward(self, noise: Tensor) -> Tensor:
        return self.layers(noise)[:, 0]


class PaperCritic(nn.Module):
    """One branch for trials and one for their spatially filtered form, after a shared convolution."""

    def __init__(self, n_channels: int, n_times: int, n_classes: int, n_components: int) -> None:
        super().__init__()
        shared = [nn.Unflatten(1, (1, -1)), *_conv(1, 10, (1, 23))]
        self.eeg = _Branch(*shared, *_conv(10, 30, (n_channels, 1)), *_tail())
        within_class = _conv(10, 30, (n_components, 1), (n_components, 1))
        self.spatial = _Branch(*shared, *within_class, *_conv(30, 30, (n_classes, 1)), *_tail())


class _Branch(nn.Sequential):
    def forward(self, trials: Tensor) -> Tensor:
        return fast_forward(self, trials) if can_be_sped_up(trials) else super().forward(trials)


class _MaxPool(nn.MaxPool2d):
    """Max pooling with a second derivative on MPS, which has one only if indices are returned."""

    def forward(self, input: Tensor) -> Tensor:
        return F.max_pool2d(input, self.kernel_size, return_indices=True)[0]


def _conv(
    n_in: int, n_out: int, kernel: tuple[int, int], stride: tuple[int, int] = (1, 1)
) -> list[nn.Module]:
    layer = nn.Conv2d(n_in, n_out, kernel, stride)
    nn.init.kaiming_normal_(layer.weight, _SLOPE)
    return [layer, nn.LeakyReLU(_SLOPE)]


def _tail() -> list[nn.Module]:
    layers: list[nn.Module] = []
    for length in (17, 7):
        convolution, activation = _conv(30, 30, (1, length))
        # Pooling before the activation keeps the same maxima, and leaves it fewer values.
        layers += [convolution, _MaxPool((1, 6)), activation]
    return [*layers, nn.Flatten(), nn.Linear(750, 1)]
