"""The two ways in which most EEG networks begin, without their largest tensors.

ShallowFBCSPNet's is one convolution whose outputs are normalised, squared and averaged.
EEGNet's filters every channel with every kernel, normalises, and then mixes the channels.
"""

import math
from collections.abc import Iterable
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional as F

from .._core.products import product
from .convolution import (
    FEW_CHANNELS,
    VALUES_AT_ONCE,
    convolve,
    cut_blocks,
    shifted_copies,
)
from .fast_layers import BlockMoments, WeightedSquares, activate, as_map, average_pool

_STEP = 32  # outputs of a block


def mean_power(x: Tensor, weight: Tensor, bias: Tensor | None, size: int, stride: int) -> Tensor:
    """Convolve (n_trials, n_channels, n_times), and map the mean square in each window.

    The outputs are cut into blocks of `stride` samples. A window is a number of whole blocks and
    the head of the next one, so only two sums are needed from each block: its head and its tail.
    """
    n_whole, head = divmod(size, stride)
    n_outputs = x.shape[2] - weight.shape[2] + 1
    n_blocks = (n_outputs - size) // stride + 1 + n_whole
    is_head = torch.arange(stride) < head
    n_parts = 2 * n_whole + 1
    weights = torch.stack([is_head, ~is_head]).to(x.dtype) * (n_parts / size)

    def heads_and_tails(y: Tensor) -> Tensor:
        blocks = y.reshape(-1, stride, y.shape[2])
        return WeightedSquares.apply(blocks, weights).view(len(y), 2 * n_blocks, -1)

    x = F.pad(x, (0, n_blocks * stride - n_outputs))
    sums = convolve(x.mT, weight, bias, heads_and_tails)
    return average_pool(as_map(sums.mT), n_parts, 2)


def normalised_power(
    x: Tensor, weight: Tensor, bias: Tensor | None, norm: nn.BatchNorm2d, size: int, stride: int
) -> Tensor:
    """Do the same with batch norm before the square.

    The mean of (a y + c)² follows from those of y and y², and so do batch norm's a and c.
    """
    block = math.gcd(size, stride)
    # Subtracting the channels' offsets avoids cancellation in the variance.
    centre = x.detach().mean(dim=(0, 2))
    offset = weight.sum(dim=2) @ centre + (0 if bias is None else bias)
    centred = (x - centre[:, None]).mT
    sums = convolve(centred, weight, None, lambda y: BlockMoments.apply(y, block))
    count = len(x) * (x.shape[2] - weight.shape[2] + 1)
    mean, square = (sums.sum(dim=(0, 1)) / count).chunk(2)
    scale, shift = scale_and_shift(norm, mean + offset, square - mean.square(), count)
    shift = shift + scale * offset
    first, second = sums.chunk(2, dim=2)
    blocks = torch.addcmul(shift.square(), first, 2 * scale * shift / block)
    blocks = torch.addcmul(blocks, second, scale.square() / block)
    return average_pool(as_map(blocks[:, :-1].mT), size // block, stride // block).relu()


def filter_and_mix(
    x: Tensor, kernels: Tensor, padding: tuple[int, int], norm: nn.BatchNorm2d, mixing: Tensor
) -> Tensor:
    """Compute EEGNet's temporal convolution, batch norm and spatial convolution, as a map.

    `kernels` is (n_kernels, size), and `mixing` (n_kernels * depth, n_channels).
    """
    depth, size = len(mixing) // len(kernels), kernels.shape[1]
    spectra = spectra_of(x, size) if norm.training else None
    kernels, shift = _normalised_kernels(x, spectra, kernels, padding, norm)
    kernels = kernels.repeat_interleave(depth, dim=0)
    bias = shift.repeat_interleave(depth) * mixing.sum(dim=1)
    if x.shape[1] <= FEW_CHANNELS:
        weight = mixing[:, :, None] * kernels[:, None]
        return as_map(convolve(F.pad(x, padding).mT, weight, bias).mT)

    # All three are linear, so mixing can come first, which leaves fewer rows to filter.
    def mix(rows: Tensor) -> Tensor:
        return torch.bmm(mixing.expand(len(rows), -1, -1), rows)

    if spectra is None:
        mixed: Iterable[Tensor] = spectra_of(mix(x), size)
    else:
        pairs = (mix(torch.view_as_real(part).flatten(2)).unflatten(2, (-1, 2)) for part in spectra)
        mixed = map(torch.view_as_complex, pairs)
    n_fft = _fft_length(x, size)
    gains = torch.fft.rfft(kernels.flip(1), n_fft)
    kept = slice(size - 1 - padding[0], x.shape[2] + padding[1])
    parts = [torch.fft.irfft(part * gains, n_fft)[..., kept].mT.contiguous() for part in mixed]
    return as_map(torch.cat(parts).add_(bias).mT)


def spectra_of(x: Tensor, size: int) -> list[Tensor]:
    """Transform a few trials at a time, with room for a convolution with `size` taps."""
    n_fft = _fft_length(x, size)
    at_once = max(1, VALUES_AT_ONCE // (3 * n_fft * max(x.shape[1], 16)))
    return [torch.fft.rfft(part, n_fft) for part in x.split(at_once)]


def _fft_length(x: Tensor, size: int) -> int:
    return next_fast_len(x.shape[2] + size - 1, real=True)


def filter_activate_and_mix(
    x: Tensor,
    kernels: Tensor,
    padding: tuple[int, int],
    norm: nn.BatchNorm2d,
    activation: nn.Module,
    mixing: Tensor,
) -> Tensor:
    """Do the same where an activation stands before the mixing, a few trials at a time."""
    (_, n_channels, n_times), (n_kernels, size) = x.shape, kernels.shape
    spectra = spectra_of(x, size) if norm.training else None
    kernels, shift = _normalised_kernels(x, spectra, kernels, padding, norm)
    # A row for each kernel and each output of a block. The last column meets a row of ones.
    shifts = shift[:, None, None].expand(-1, _STEP, 1)
    matrix = torch.cat([shifted_copies(kernels, _STEP), shifts], dim=2).flatten(0, 1)
    mixing = mixing.unflatten(0, (n_kernels, -1)).repeat_interleave(_STEP, dim=0)
    parts = []
    for trials in x.split(max(1, VALUES_AT_ONCE // (3 * n_kernels * n_channels * n_times))):
        blocks = cut_blocks(F.pad(trials, padding).mT, size, _STEP).permute(2, 0, 1, 3)
        columns = torch.cat([blocks, blocks.new_ones(*blocks.shape[:3], 1)], dim=3).flatten(0, 2).T
        filtered = activate(product(matrix, columns), activation).reshape(
            len(matrix), n_channels, -1
        )
        mixed = torch.bmm(mixing, filtered).view(n_kernels, _STEP, -1, *blocks.shape[1:3])
        parts.append(mixed.permute(3, 4, 1, 0, 2))  # trial, block, output, kernel, depth
    signal = torch.cat(parts).flatten(3).flatten(1, 2)
    return as_map(signal[:, : n_times + sum(padding) - size + 1].mT)


def scale_and_shift(norm: Any, mean: Tensor, variance: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return what batch norm does to a batch with these moments, and update its statistics."""
    if not norm.training:
        return _affine(norm, norm.running_mean, norm.running_var)
    variance = variance.clamp(min=0)
    with torch.no_grad():
        norm.num_batches_tracked += 1
        rate = 1 / int(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
        norm.running_mean.lerp_(mean.to(norm.weight.dtype), rate)
        norm.running_var.lerp_((variance * count / (count - 1)).to(norm.weight.dtype), rate)
    return _affine(norm, mean, variance)


def filtered_moments(
    x: Tensor, spectra: list[Tensor], kernels: Tensor, padding: tuple[int, int]
) -> tuple[Tensor, Tensor, int]:
    """Compute the mean, variance and count of each kernel's output, without the output itself.

    `spectra` are those of `x`, and `kernels` is (n_kernels, size). Parseval's theorem gives the
    energy of the full convolution, from which the positions that `padding` leaves out at both ends
    are subtracted.
    """
    size, kernels = kernels.shape[1], kernels.double()
    n_fft = _fft_length(x, size)
    # With an offset the terms cancel, unless the step at the padding adds variance of its own.
    if size < 16:
        x = x.double()
        spectra = spectra_of(x, size)
    x = x.flatten(0, 1)
    powers = [torch.view_as_real(part).square().sum(dim=(0, 1)) for part in spectra]
    power = torch.stack(powers).double().sum(dim=(0, 2))
    gain = torch.view_as_real(torch.fft.rfft(kernels, n_fft)).square().sum(dim=2)
    energy = torch.fft.irfft(gain * power, n_fft)[:, 0]
    total = x.sum(dim=1).double().sum() * kernels.sum(dim=1)
    ends = ((x[:, :size], kernels), (x[:, -size:].flip(1), kernels.flip(1)))
    for (end, taps), n_padded in zip(ends, padding, strict=True):
        if n_cut := size - 1 - n_padded:
            edge = end[:, :n_cut].double()
            # response[k, t, s] is the share of sample s in output t of kernel k.
            response = F.pad(taps[:, -n_cut:], (0, n_cut - 1)).unfold(1, n_cut, 1).flip(1)
            energy = energy - (response @ (edge.T @ edge) * response).sum(dim=(1, 2))
            total = total - (response @ edge.sum(dim=0)).sum(dim=1)
    count = len(x) * (x.shape[1] + sum(padding) - size + 1)
    mean = total / count
    return mean, energy / count - mean.square(), count


def _normalised_kernels(
    x: Tensor,
    spectra: list[Tensor] | None,
    kernels: Tensor,
    padding: tuple[int, int],
    norm: Any,
) -> tuple[Tensor, Tensor]:
    """Fold the batch norm that follows the kernels into them and into a shift."""
    if spectra is not None:
        scale, shift = scale_and_shift(norm, *filtered_moments(x, spectra, kernels, padding))
    else:
        scale, shift = _affine(norm, norm.running_mean, norm.running_var)
    return kernels * scale[:, None], shift


def _affine(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    scale = (variance + norm.eps).rsqrt() * norm.weight
    return scale.to(norm.weight.dtype), (norm.bias - mean * scale).to(norm.weight.dtype)
