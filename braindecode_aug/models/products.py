"""Large matrix products on a CPU, by the library that is the faster on this processor.

PyTorch sends them to MKL, which leaves AVX-512 unused on AMD's processors. oneDNN uses it, in the
same precision. The choice depends on the processor and the shapes alone, so a seed still repeats.
"""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

_LEAST_WORK = (
    2_000_000  # multiplications, below which oneDNN's preparation costs more than it saves
)


def product(a: Tensor, b: Tensor) -> Tensor:
    """Return ``a @ b`` for two matrices, with the same gradients."""
    return _Product.apply(a, b) if _suits_onednn(a, b) else a @ b


@cache
def onednn_is_faster() -> bool:
    """Return whether this is an AMD processor with AVX-512, and PyTorch has what is needed."""
    info = Path("/proc/cpuinfo")
    vendor = info.read_text()[:200] if info.exists() else platform.processor()
    has_gap = "AuthenticAMD" in vendor and torch.backends.cpu.get_cpu_capability() == "AVX512"
    with suppress(AttributeError, RuntimeError):  # The operator is private, and may change.
        a = torch.arange(6.0, dtype=torch.float32, device="cpu").view(2, 3)
        return has_gap and torch.backends.mkl.is_available() and _by_onednn(a, a.T).equal(a @ a.T)
    return False


def _suits_onednn(a: Tensor, b: Tensor) -> bool:
    is_plain = a.is_cpu and a.dtype == b.dtype == torch.float32
    return (
        is_plain
        and a.numel() * b.shape[1] >= _LEAST_WORK
        and bool(torch.backends.mkldnn.enabled)
        and not torch._C._are_functorch_transforms_active()
        and onednn_is_faster()
    )


def _by_onednn(a: Tensor, b: Tensor) -> Tensor:
    """Multiply by oneDNN's linear layer, which takes `a` by rows, and `b` by rows or by columns."""
    if not a.is_contiguous() and b.T.is_contiguous():
        return _by_onednn(b.T, a.T).T
    b = b if b.T.is_contiguous() else b.contiguous()
    return torch.ops.mkldnn._linear_pointwise(a.contiguous(), b.T, None, "none", [], "")


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        # Each factor is needed only for the other's gradient.
        ctx.save_for_backward(
            a if ctx.needs_input_grad[1] else None, b if ctx.needs_input_grad[0] else None
        )
        ctx.save_for_forward(a, b)
        return _by_onednn(a, b)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        return None if b is None else product(grad, b.T), None if a is None else product(a.T, grad)

    @staticmethod
    def jvp(ctx: Any, of_a: Tensor, of_b: Tensor) -> Tensor:
        a, b = ctx.saved_tensors
        return of_a @ b + a @ of_b
