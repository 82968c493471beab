"""A convolution over time, in whichever form is cheapest for its shape.

Signals here have shape (n_trials, n_times, n_channels), and are cut into blocks of time.
`_Polyphase` treats the samples of a block as channels, which suits few channels.
`_Spectral` multiplies a block frequency by frequency, which takes far less arithmetic for many.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .._core.products import product

FEW_CHANNELS = 6
# Trials are processed in chunks, so that memory is reused instead of allocated anew.
VALUES_AT_ONCE = 1_200_000
# Below this many values in a batch, the overhead of each operation exceeds its arithmetic.
FEW_VALUES = 21_000


def is_small(x: Tensor) -> bool:
    """Return whether (n_trials, n_channels, n_times) is best computed in the fewest operations."""
    return x.numel() < FEW_VALUES


def can_be_sped_up(x: Tensor, ndim: int = 3) -> bool:
    """Return whether `x` is an ordinary batch on a CPU, outside tracing and autocast."""
    if torch.jit.is_tracing() or torch.compiler.is_compiling():  # also in torch.export
        return False
    is_full_precision = x.dtype in (torch.float32, torch.float64)
    is_plain = x.is_cpu and x.ndim == ndim and len(x) > 0
    return is_plain and is_full_precision and not torch.is_autocast_enabled("cpu")


def convolve(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    reduce: Callable[[Tensor], Tensor] = lambda y: y,
) -> Tensor:
    """Correlate `x` with `weight`, of shape (n_filters, n_channels, size), without padding.

    It takes a few trials at a time, and keeps only what `reduce` makes of their outputs, which
    have shape (n_trials, n_outputs, n_filters).
    """
    n_filters, n_channels, size = weight.shape
    n_outputs = x.shape[1] - size + 1
    # Preparing the weights must cost less than it saves.
    is_too_little = len(x) * n_outputs < max(600, n_filters * n_channels // 20)
    method: Callable[[Tensor], Tensor]
    if n_outputs < 1 or size < 8 or is_too_little or (n_channels <= FEW_CHANNELS and size < 16):
        return reduce(_directly(x, weight, bias))
    if n_channels <= FEW_CHANNELS:
        method = _Polyphase(weight, bias, _step_near(size // 8, n_outputs))
    else:
        method = _Spectral(weight, bias, _step_near(min(max(2 * size, 24), 56), n_outputs))
    at_once = max(1, VALUES_AT_ONCE // (x.shape[1] * max(n_filters, 2 * n_channels)))
    parts = [reduce(method(part)) for part in x.split(at_once)]
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _step_near(wanted: int, n_outputs: int) -> int:
    """Choose the outputs per block that waste the least padding in the last block."""
    steps = range(wanted * 3 // 4, wanted * 4 // 3 + 1)
    return min(steps, key=lambda step: (-n_outputs % step, abs(step - wanted)))


def _directly(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    channels_last = x.contiguous().unsqueeze(1).permute(0, 3, 1, 2)
    return F.conv2d(channels_last, weight.unsqueeze(2), bias).squeeze(2).mT


class _Polyphase:
    """A shorter convolution with `step` times the channels and filters, which vectorises better."""

    def __init__(self, weight: Tensor, bias: Tensor | None, step: int) -> None:
        self.step, self.size = step, weight.shape[2]
        self.bias = None if bias is None else bias.repeat(step)
        kernels = F.pad(shifted_copies(weight, step), (0, (1 - self.size) % step))
        # From (filter, channel, output phase, tap, input phase) to (output, input, tap).
        self.weight = kernels.unflatten(3, (-1, step)).permute(2, 0, 4, 1, 3).flatten(2, 3)
        self.weight = self.weight.flatten(0, 1)

    def __call__(self, x: Tensor) -> Tensor:
        n_blocks = math.ceil((x.shape[1] - self.size + 1) / self.step)
        missing = (n_blocks + self.weight.shape[2] - 1) * self.step - x.shape[1]
        phases = F.pad(x, (0, 0, 0, missing)).reshape(len(x), -1, self.weight.shape[1])
        y = _directly(phases, self.weight, self.bias)
        return _trim(y.reshape(len(x), n_blocks * self.step, -1), x, self.size)


class _Spectral:
    def __init__(self, weight: Tensor, bias: Tensor | None, step: int) -> None:
        n_filters, n_channels, self.size = weight.shape
        self.step, self.bias = step, bias
        self.of_signal, of_kernel, self.inverse = (
            torch.from_numpy(matrix).to(weight.dtype) for matrix in _transforms(self.size, step)
        )
        spectra = of_kernel @ weight.permute(2, 1, 0).flatten(1)
        self.spectra = spectra.view(-1, n_channels, n_filters)

    def __call__(self, x: Tensor) -> Tensor:
        n_products, n_channels, n_filters = self.spectra.shape
        if x.stride(1) == 1:  # In both branches, the copy reads contiguous memory.
            columns = cut_blocks(x, self.size, self.step).flatten(0, 2).T
        else:
            columns = _Columns.apply(x, self.size, self.step)
        spectra = product(self.of_signal, columns).reshape(n_products, -1, n_channels)
        y = product(self.inverse, product(spectra, self.spectra).flatten(1))
        by_block = y.reshape(self.step, -1, n_filters).transpose(0, 1)
        y = _trim(by_block.reshape(len(x), -1, n_filters), x, self.size)
        return y if self.bias is None else y + self.bias


class VmapFunction(torch.autograd.Function):
    """A function with its own gradient, which `torch.vmap` can batch like any other operation."""

    generate_vmap_rule = True


class _Columns(VmapFunction):
    """Blocks as columns. PyTorch's own gradient of overlapping blocks is not vectorised."""

    @staticmethod
    def forward(x: Tensor, size: int, step: int) -> Tensor:
        return cut_blocks(x, size, step).permute(3, 0, 1, 2).flatten(1).contiguous()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, int, int], output: Tensor) -> None:
        ctx.shape, ctx.size, ctx.step = inputs[0].shape, *inputs[1:]

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        n_trials, n_times, n_channels = ctx.shape
        blocks = grad.unflatten(1, (n_trials, -1, n_channels)).permute(1, 2, 0, 3)
        pieces, n_blocks = blocks.split(ctx.step, dim=2), blocks.shape[1]
        total = grad.new_zeros(n_trials, n_blocks + len(pieces) - 1, ctx.step, n_channels)
        for later, piece in enumerate(pieces):
            total[:, later : later + n_blocks, : piece.shape[2]].add_(piece)
        return total.flatten(1, 2)[:, :n_times], None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return _Columns.forward(tangent, ctx.size, ctx.step)


def shifted_copies(kernels: Tensor, step: int) -> Tensor:
    """Turn (…, size) into (…, step, step + size - 1), where row t starts with t zeros."""
    length = step + kernels.shape[-1] - 1
    return F.pad(kernels, (step - 1, step - 1)).unfold(-1, length, 1).flip(-2)


def cut_blocks(x: Tensor, size: int, step: int) -> Tensor:
    """View (n_trials, n_blocks, n_channels, length), where a block gives `step` outputs."""
    if missing := -(x.shape[1] - size + 1) % step:
        x = F.pad(x.mT, (0, missing)).mT if x.stride(1) == 1 else F.pad(x, (0, 0, 0, missing))
    return x.unfold(1, step + size - 1, step)


def _trim(y: Tensor, x: Tensor, size: int) -> Tensor:
    """Drop the outputs that only the zeros at the end of the last block gave."""
    n_outputs = x.shape[1] - size + 1
    return y if y.shape[1] == n_outputs else y[:, :n_outputs]


@lru_cache(64)
def _transforms(size: int, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the real matrices A, B and C for which C (A x * B w) correlates x with w.

    They are the DFT and its inverse. Each complex product (a + ib)(c + id) is written as the three
    real ones (a + b)c, a(d - c) and b(c + d); the two real frequencies need only the first.
    """
    length = step + size - 1
    frequencies = np.arange(length // 2 + 1)
    angles = 2 * np.pi / length * np.outer(frequencies, np.arange(length))
    cos, sin = np.cos(angles), np.sin(angles)
    is_complex = 2 * frequencies % length != 0

    def stack(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
        return np.concatenate([first, second[is_complex], third[is_complex]])

    share = np.where(is_complex, 2, 1)[:, None] / length
    inverse = stack(share * (cos - sin), -share * sin, -share * cos)[:, :step].T
    return stack(cos - sin, cos, -sin), stack(cos, sin - cos, cos + sin)[:, :size], inverse.copy()
