"""Decide whether layers may be computed in another way, and run a network with some replaced."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import torch
from braindecode.modules import MultiHeadAttention
from torch import Tensor, nn
from torch.nn.utils.parametrize import type_before_parametrizations

from .fast_layers import drop

# These act on each value alone, so they do not mind the layout.
POINTWISE = (nn.ELU, nn.ReLU, nn.GELU, nn.LeakyReLU, nn.SiLU, nn.Tanh, nn.Identity)
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")


def has_hooks(network: nn.Module) -> bool:
    """Tell whether a layer has a hook, as Grad-CAM sets, which expects the layer to be called."""
    layers = list(network.modules())[1:]
    return any(vars(layer)[kind] for layer in layers for kind in _HOOKS)


def are_as_built(layers: Iterable[Any], kinds: Iterable[type | tuple[type, ...]]) -> bool:
    """Tell whether layers are of the kinds that their network is built with, and not dilated."""
    layers, kinds = list(layers), list(kinds)
    return len(layers) == len(kinds) and all(map(_is_as_built, layers, kinds))


def _is_as_built(layer: Any, kind: type | tuple[type, ...]) -> bool:
    if type_before_parametrizations(layer) not in (kind if isinstance(kind, tuple) else (kind,)):
        return False
    if isinstance(layer, nn.BatchNorm2d):
        return layer.affine and layer.track_running_stats
    if isinstance(layer, nn.Conv2d):
        return layer.dilation == layer.stride == (1, 1) and layer.padding_mode == "zeros"
    return True


def with_stand_ins(network: nn.Module, blocks: Mapping[nn.Module, Callable[..., Tensor]]) -> Any:
    """Return a view of a network, on the same weights, in which functions stand for some blocks.

    Its dropout and attention are quicker too. The network's own ``forward`` can run on it.
    """
    if network in blocks:
        return _twin(network, forward=blocks[network])
    if type(network) is nn.Dropout and network.training:
        return _twin(network, forward=partial(drop, probability=network.p))
    if type(network) is MultiHeadAttention and network.training and network.att_drop:
        return _twin(network, forward=partial(_attend, network))
    if not network._modules or "parametrizations" in network._modules:
        return network
    inner = {
        name: None if layer is None else with_stand_ins(layer, blocks)
        for name, layer in network._modules.items()
    }
    return _twin(network, _modules=inner)


def _twin(layer: nn.Module, **changes: Any) -> nn.Module:
    twin = object.__new__(type(layer))
    vars(twin).update(vars(layer), **changes)
    return twin


def _attend(layer: Any, x: Tensor) -> Tensor:
    """Attend with dropout, for which PyTorch has no fused kernel on a CPU."""
    queries, keys, values = (
        part(x).unflatten(2, (layer.num_heads, -1)).transpose(1, 2)
        for part in (layer.queries, layer.keys, layer.values)
    )
    scores = (queries / math.sqrt(layer.head_dim)) @ keys.mT
    attended = drop(torch.softmax(scores, dim=3), layer.att_drop) @ values
    return layer.projection(attended.transpose(1, 2).flatten(2))
