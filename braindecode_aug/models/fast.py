"""braindecode's networks with the same parameters and the same function, computed faster."""

from typing import TYPE_CHECKING, Any

import torch
from braindecode.models import Deep4Net, EEGNet, ShallowFBCSPNet
from braindecode.modules import Square
from torch import Tensor, nn
from torch.nn import functional as F

from . import fast_layers as fast

# These act on each value alone, so they do not mind the layout.
_POINTWISE = (nn.ELU, nn.ReLU, nn.GELU, nn.LeakyReLU, nn.SiLU, nn.Tanh, nn.Identity)


class _FastPath(nn.Sequential):
    """Take the fast path for a plain batch on a CPU, and else the stock one."""

    if TYPE_CHECKING:  # The stock class adds the layers by name.

        def __getattr__(self, name: str) -> Any: ...

    def forward(self, x: Tensor) -> Tensor:
        if not torch.jit.is_scripting():  # noqa: SIM102  (TorchScript skips only a bare test)
            if self._is_plain(x) and self._gains(x):
                return self._fast_forward(x)
        for layer in self:
            x = layer(x)
        return x

    @torch.jit.unused
    def _is_plain(self, x: Tensor) -> bool:
        if not x.is_cpu or x.ndim != 3 or torch.is_autocast_enabled("cpu"):
            return False
        if torch.jit.is_tracing() or torch.compiler.is_compiling():  # also in torch.export
            return False
        if "final_layer" not in self._modules:  # still under construction
            return False
        # A hook, as Grad-CAM sets, expects its layer to be called; dense prediction dilates.
        return not any(
            layer._forward_hooks
            or layer._forward_pre_hooks
            or layer._backward_hooks
            or getattr(layer, "dilation", 1) not in (1, (1, 1))
            for layer in list(self.modules())[1:]
        )

    def _gains(self, x: Tensor) -> bool:
        raise NotImplementedError

    def _fast_forward(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def _run_after(self, name: str, x: Tensor) -> Tensor:
        """Run the layers that follow `name` as they are."""
        names = list(self._modules)
        for later in names[names.index(name) + 1 :]:
            x = getattr(self, later)(x)
        return x


def _first_convolutions(block: Any, x: Tensor) -> Tensor:
    time, space = block.conv_time, block.conv_spat
    return fast.temporal_spatial_conv(
        x, time.weight[:, 0, :, 0], time.bias, space.weight[:, :, 0], space.bias
    )


def _stock_layout(x: Tensor) -> Tensor:
    return x.squeeze(2).contiguous().unsqueeze(3)


class FastShallowFBCSPNet(_FastPath, ShallowFBCSPNet):
    """braindecode's ``ShallowFBCSPNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    def _gains(self, x: Tensor) -> bool:
        return self.split_first_layer

    def _fast_forward(self, x: Tensor) -> Tensor:
        x = _first_convolutions(self.conv_time_spat, x)
        if self.batch_norm:
            x = self.bnorm(x)
        if type(self.conv_nonlin_exp) is Square and self.pool_mode == "mean":
            x = fast.mean_power(x, self.pool.kernel_size[0], self.pool.stride[0])
            return self._run_after("pool", _stock_layout(x))
        return self._run_after("conv_nonlin_exp", self.conv_nonlin_exp(_stock_layout(x)))


class FastDeep4Net(_FastPath, Deep4Net):
    """braindecode's ``Deep4Net``, faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding.
    """

    def _gains(self, x: Tensor) -> bool:
        kinds = (
            self.first_nonlin,
            self.later_conv_nonlin,
            self.first_pool_nonlin,
            self.later_pool_nonlin,
        )
        pools = (self.first_pool_mode, self.later_pool_mode)
        return (
            self.split_first_layer
            and pools == ("max", "max")
            and all(k in _POINTWISE for k in kinds)
        )

    def _fast_forward(self, x: Tensor) -> Tensor:
        x = self._normalise_and_pool(_first_convolutions(self.conv_time_spat, x), "", "conv_nonlin")
        for block in ("_2", "_3", "_4"):
            conv = getattr(self, f"conv{block}")
            x = fast.dropout(x, getattr(self, f"drop{block}"))
            x = F.conv2d(x, conv.weight.transpose(2, 3), conv.bias, conv.stride[::-1])
            x = self._normalise_and_pool(x, block, f"nonlin{block}")
        return self._run_after("pool_nonlin_4", _stock_layout(x))

    def _normalise_and_pool(self, x: Tensor, block: str, activation_name: str) -> Tensor:
        if self.batch_norm:
            x = getattr(self, f"bnorm{block}")(x)
        activation, pool = getattr(self, activation_name), getattr(self, f"pool{block}")
        size, stride = pool.kernel_size[::-1], pool.stride[::-1]
        if type(activation) is nn.ELU:
            # ELU only rises, so it can wait until pooling has thrown most values away.
            x = fast.activate(F.max_pool2d(x, size, stride), activation)
        else:
            x = F.max_pool2d(activation(x), size, stride)
        return getattr(self, f"pool_nonlin{block}")(x)


class FastEEGNet(_FastPath, EEGNet):
    """braindecode's ``EEGNet``, several times faster on a CPU.

    It takes the same arguments, exchanges ``state_dict`` with it, and gives the same outputs,
    gradients and batch-norm statistics up to float32 rounding. It mixes the channels before it
    filters in time, and so never builds the tensor of filters by channels by samples.
    """

    def _gains(self, x: Tensor) -> bool:
        # Filtering after mixing pays when it leaves fewer rows to filter.
        is_fewer = x.shape[1] >= self.D and x.shape[2] >= self.kernel_length
        return is_fewer and self.activation in _POINTWISE

    def _fast_forward(self, x: Tensor) -> Tensor:
        kernels = self.conv_temporal.weight[:, 0, 0]
        padding = self.conv_temporal.padding[1]
        mixing = self.conv_spatial.weight[:, 0, :, 0]
        scale, shift = self._temporal_norm(x, kernels, padding)
        kernels = (kernels * scale[:, None]).repeat_interleave(self.D, dim=0)
        shift = shift.repeat_interleave(self.D) * mixing.sum(dim=1)
        mixed = torch.bmm(mixing.expand(len(x), -1, -1), x)
        x = fast.filter_rows(mixed, kernels, padding) + shift[:, None]
        x = self.pool_1(fast.activate(self.bnorm_1(fast.as_map(x)), self.elu_1))
        x = self.conv_separable_point(self.conv_separable_depth(fast.dropout(x, self.drop_1)))
        x = self.pool_2(fast.activate(self.bnorm_2(x), self.elu_2))
        return self._run_after("pool_2", x.contiguous())

    def _temporal_norm(self, x: Tensor, kernels: Tensor, padding: int) -> tuple[Tensor, Tensor]:
        """Return the first batch norm as a scale and a shift, and update its statistics."""
        norm = self.bnorm_temporal
        mean, variance = norm.running_mean, norm.running_var
        if norm.training:
            mean, variance, count = fast.filtered_moments(x.flatten(0, 1), kernels, padding)
            with torch.no_grad():
                norm.num_batches_tracked += 1
                rate = 1 / int(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
                norm.running_mean.lerp_(mean.to(x.dtype), rate)
                norm.running_var.lerp_((variance * count / (count - 1)).to(x.dtype), rate)
        scale = (variance + norm.eps).rsqrt() * norm.weight
        shift = norm.bias - mean * scale
        return scale.to(x.dtype), shift.to(x.dtype)
