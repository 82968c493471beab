"""A convolution over time as large matrix products, in whichever way is cheapest for its shape.

Signals here have shape (n_trials, n_times, n_channels), and are cut into overlapping blocks.
`_Shifted` multiplies a block by shifted copies of the kernels, which suits few channels.
`_Spectral` multiplies it frequency by frequency, which takes far less arithmetic for many.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .._core.products import product

FEW_CHANNELS = 6
# Trials are processed in chunks, so that memory is reused instead of allocated anew.
VALUES_AT_ONCE = 1_100_000
# Below this many values in a batch, the overhead of each operation exceeds its arithmetic.
FEW_VALUES = 21_000


def is_small(x: Tensor) -> bool:
    """Return whether (n_trials, n_channels, n_times) is best computed in the fewest operations."""
    return x.numel() < FEW_VALUES


def can_be_sped_up(x: Tensor) -> bool:
    """Return whether `x` is an ordinary batch on a CPU, outside tracing and autocast."""
    if torch.jit.is_tracing() or torch.compiler.is_compiling():  # also in torch.export
        return False
    is_full_precision = x.dtype in (torch.float32, torch.float64)
    is_plain = x.is_cpu and x.ndim == 3 and len(x) > 0
    return is_plain and is_full_precision and not torch.is_autocast_enabled("cpu")


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """Correlate `x` with `weight`, of shape (n_filters, n_channels, size), without padding."""
    method = _choose(weight, *x.shape[:2])
    if method is None:
        return _directly(x, weight, bias)
    y = _join([method(part) for part in _parts(x, weight)])
    return y if bias is None else y + bias


def convolve_and_reduce(
    x: Tensor, weight: Tensor, bias: Tensor | None, reduce: Callable[[Tensor], Tensor]
) -> Tensor:
    """Convolve a few trials at a time, and keep only what `reduce` makes of each one's outputs."""
    method = _choose(weight, *x.shape[:2]) or partial(_directly, weight=weight, bias=None)
    outputs = map(method, _parts(x, weight))
    return _join([reduce(y if bias is None else y + bias) for y in outputs])


def _parts(x: Tensor, weight: Tensor) -> tuple[Tensor, ...]:
    n_filters, n_channels, _ = weight.shape
    return x.split(max(1, VALUES_AT_ONCE // (x.shape[1] * max(n_filters, 2 * n_channels))))


def _join(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _choose(weight: Tensor, n_trials: int, n_times: int) -> Callable[[Tensor], Tensor] | None:
    """Prepare the cheapest method; None where that is PyTorch's own."""
    n_filters, n_channels, size = weight.shape
    n_outputs = n_times - size + 1
    # Preparing the weights must cost less than it saves.
    is_too_little = n_trials * n_outputs < max(600, n_filters * n_channels // 20)
    if n_outputs < 1 or size < 8 or is_too_little:
        return None
    if n_channels <= FEW_CHANNELS:
        return _Shifted(weight, _step_near(8, n_outputs)) if size > 12 else None
    return _Spectral(weight, _step_near(min(max(2 * size, 24), 56), n_outputs))


def _step_near(wanted: int, n_outputs: int) -> int:
    """Choose the outputs per block that waste the least padding in the last block."""
    steps = range(wanted * 3 // 4, wanted * 4 // 3 + 1)
    return min(steps, key=lambda step: (-n_outputs % step, abs(step - wanted)))


def _directly(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    channels_last = x.contiguous().unsqueeze(1).permute(0, 3, 1, 2)
    return F.conv2d(channels_last, weight.unsqueeze(2), bias).squeeze(2).mT


class _Shifted:
    def __init__(self, weight: Tensor, step: int) -> None:
        self.step, self.size = step, weight.shape[2]
        self.matrix = shifted_copies(weight, step).permute(1, 3, 2, 0).flatten(2).flatten(0, 1)

    def __call__(self, x: Tensor) -> Tensor:
        blocks = cut_blocks(x, self.size, self.step)
        y = product(blocks.reshape(-1, len(self.matrix)), self.matrix)
        return _trim(y.reshape(len(x), blocks.shape[1] * self.step, -1), x, self.size)


class _Spectral:
    def __init__(self, weight: Tensor, step: int) -> None:
        n_filters, n_channels, self.size = weight.shape
        self.step = step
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
        return _trim(by_block.reshape(len(x), -1, n_filters), x, self.size)


class _Columns(torch.autograd.Function):
    """Blocks as columns. PyTorch's own gradient of overlapping blocks is not vectorised."""

    generate_vmap_rule = True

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
