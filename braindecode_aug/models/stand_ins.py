"""Decide whether layers may be computed in another way, and run a network with some replaced."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial, wraps
from typing import Any

import torch
from braindecode.modules import MultiHeadAttention
from torch import Tensor, nn
from torch.nn.utils.parametrize import type_before_parametrizations

from .convolution import can_be_sped_up
from .fast_layers import drop

# These are elementwise, so they work in any memory layout.
POINTWISE = (nn.ELU, nn.ReLU, nn.GELU, nn.LeakyReLU, nn.SiLU, nn.Tanh, nn.Identity)
_PLAIN = (int, float, str, tuple)
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")


class FastForm:
    """A mixin that gives a stock module, the last base class, a faster way to the same result.

    A subclass defines `_takes_fast_path` and `_fast_forward`.
    """

    _stock: Any
    _fast_forward: Any

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not hasattr(cls, "_stock") and not issubclass(cls.__bases__[-1], FastForm):
            cls._stock = cls.__bases__[-1]

    def forward(self: Any, x: Tensor) -> Tensor:
        return self._fast_forward(x) if self._takes_fast_path(x) else stock_forward(self, x)

    def __prepare_scriptable__(self) -> Any:
        """Give TorchScript the stock module, on the same weights, unless a user has replaced `forward`."""
        if not type(self).forward.__module__.startswith("braindecode_aug."):
            return self
        stock = copy.copy(self)
        stock.__class__ = self._stock
        return stock


def stock_forward(module: FastForm, x: Tensor) -> Tensor:
    """Run the ``forward`` of the stock class from which a fast form inherits."""
    return module._stock.forward(module, x)


class FastNetwork(FastForm):
    """A fast form of a whole network, which is used only while its layers are as they were built.

    A subclass implements `_fast_forward`, and `_gains`, which says whether that supports the network's
    options and the batch.
    """

    _gains: Any

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "_stock" not in vars(cls):  # A user's subclass may change layers after this record.
            return
        build = cls.__init__

        @wraps(build)
        def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
            build(self, *args, **kwargs)
            self._layers_as_built = _describe_layers(self)

        cls.__init__ = __init__  # type: ignore[method-assign]

    def _takes_fast_path(self: Any, x: Tensor) -> bool:
        # The size is checked first, since checking the layers adds a quarter to a tiny batch's time.
        is_worth_it = can_be_sped_up(x) and not self._is_too_little(x)
        return is_worth_it and is_untouched(self) and self._gains(x)

    def _is_too_little(self, x: Tensor) -> bool:
        """Return whether the stock path is the faster for so few values."""
        return False


def is_untouched(network: nn.Module) -> bool:
    """Return whether no layer was replaced, wrapped, added, reconfigured or given a hook.

    Only then does a fast path compute what the layers would. The last layer is always called as
    it is, so a new head costs no speed.
    """
    if any(getattr(nn.modules.module, f"_global{kind}") for kind in _HOOKS):
        return False
    return _describe_layers(network) == vars(network).get("_layers_as_built")


def _describe_layers(network: nn.Module) -> list[Any]:
    return [
        name if name == "final_layer" or layer is None else (name, _describe(layer))
        for name, layer in network._modules.items()
    ]


def _describe(layer: nn.Module) -> list[Any]:
    """List a layer's class, settings, hooks, tensor shapes and inner layers."""
    state = vars(layer)
    description: list[Any] = [type(layer).__module__, type(layer).__qualname__]
    for name, value in state.items():
        if name[0] != "_" and name != "training":
            description.append((name, value if isinstance(value, _PLAIN) else None))
    for tensors in (state["_parameters"], state["_buffers"]):
        description += [(name, t is not None and tuple(t.shape)) for name, t in tensors.items()]
    description.append(any(state[kind] for kind in _HOOKS))
    for name, inner in state["_modules"].items():
        description.append((name, inner is not None and _describe(inner)))
    return description


def are_of_kinds(layers: Iterable[Any], kinds: Iterable[type | tuple[type, ...]]) -> bool:
    """Return whether a network's options gave the kinds of layer that its fast path computes."""
    layers, kinds = list(layers), list(kinds)
    return len(layers) == len(kinds) and all(map(_is_of_kind, layers, kinds))


def _is_of_kind(layer: Any, kind: type | tuple[type, ...]) -> bool:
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
        name: layer if layer is None or name == "final_layer" else with_stand_ins(layer, blocks)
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
