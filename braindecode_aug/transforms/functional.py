"""Operations on whole batches, given parameters that are already drawn.

Trials have shape (n_trials, n_channels, n_times). No function changes its input or reads a
value back from a GPU.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad


def span_mask(start: Tensor, stop: Tensor, size: int) -> Tensor:
    """Mark the positions from `start` up to but excluding `stop`, along a new last axis."""
    position = torch.arange(size, device=start.device)
    return (position >= start[..., None]) & (position < stop[..., None])


def splice(X: Tensor, partner: Tensor, start: Tensor, stop: Tensor, dim: int) -> Tensor:
    """Copy positions `start` to `stop` along `dim` into each trial from its partner.

    `partner`, `start` and `stop` have shape (n_trials,).
    """
    if X.is_cpu and not X.requires_grad:
        # On a CPU, one NumPy copy and a slice for each span are faster than any vectorised form.
        copied = X.numpy().copy()
        given, spliced = X.numpy().swapaxes(1, dim), copied.swapaxes(1, dim)
        spans = zip(partner.tolist(), start.tolist(), stop.tolist(), strict=True)
        for row, (other, first, last) in enumerate(spans):
            spliced[row, first:last] = given[other, first:last]
        return torch.from_numpy(copied)
    inside = span_mask(start, stop, X.shape[dim]).unsqueeze(3 - dim)
    return torch.where(inside, X.index_select(0, partner), X)


def mask_time(X: Tensor, start: Tensor, stop: Tensor) -> Tensor:
    """Zero the samples from `start` to `stop`, each of shape (n_trials,), on all channels."""
    return X * (~span_mask(start, stop, X.shape[2])).to(X.dtype)[:, None]


def cut_out(X: Tensor, channels: Tensor, times: Tensor) -> Tensor:
    """Zero rectangles, given as masks of shape (n_trials, n_regions, n_channels or n_times)."""
    covered = channels.to(X.dtype).transpose(1, 2) @ times.to(X.dtype)
    return X * (1 - covered.clamp(max=1))


def recombine(X: Tensor, sources: Tensor, edges: Sequence[int]) -> Tensor:
    """Build trials whose segment k, between two `edges`, comes from row ``sources[:, k]``."""
    segments = [
        X[:, :, a:b].index_select(0, sources[:, k]) for k, (a, b) in enumerate(pairwise(edges))
    ]
    return torch.cat(segments, dim=2)


def shift_time(X: Tensor, shift: Tensor, limit: int) -> Tensor:
    """Delay each trial by `shift` samples, at most `limit` either way, mirroring at the edge."""
    windows = pad(X, (limit, limit), mode="reflect").unfold(2, X.shape[2], 1)
    return windows[torch.arange(len(X), device=X.device), :, limit - shift]
