"""Large matrix products on a CPU, by the library that is the fastest on this processor.

PyTorch sends them to MKL, which leaves AVX-512 unused on AMD's processors. There, two matrices go
to oneDNN. PyTorch offers oneDNN's batched product only through a global setting, so two stacks of
matrices go to NumPy's OpenBLAS. Both use AVX-512, in the same precision. The choice never depends
on a timing, so a seed still repeats.
"""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

# With fewer multiplications than this, calling another library costs more than it saves.
_LEAST_WORK = 2_000_000


def product(a: Tensor, b: Tensor) -> Tensor:
    """Return ``a @ b``, with the same gradients, for two matrices or two equally long stacks."""
    return _Product.apply(a, b) if _has_faster_route(a, b) else a @ b


def _has_faster_route(a: Tensor, b: Tensor) -> bool:
    if a.numel() * b.shape[-1] < _LEAST_WORK or not (_is_plain(a) and _is_plain(b)):
        return False
    if not _mkl_is_slow() or _is_watched():
        return False
    if a.ndim == 2:
        return bool(torch.backends.mkldnn.enabled) and _has_onednn()
    # MKL shares a stack among threads, and NumPy does not.
    return torch.get_num_threads() == 1 and _has_openblas()


def _is_plain(x: Tensor) -> bool:
    """Return whether a tensor is ordinary float32 memory, which another library can read."""
    is_ordinary = type(x) is Tensor and torch._C._has_storage(x)
    return is_ordinary and x.is_cpu and x.dtype == torch.float32


def _is_watched() -> bool:
    """Return whether something, such as ``vmap`` or a tracer, needs to see each operation."""
    return torch._C._are_functorch_transforms_active() or torch._C._len_torch_dispatch_stack() > 0


@cache
def _mkl_is_slow() -> bool:
    """Return whether PyTorch uses MKL on an AMD processor with AVX-512."""
    info = Path("/proc/cpuinfo")
    vendor = info.read_text()[:200] if info.exists() else platform.processor()
    has_gap = "AuthenticAMD" in vendor and torch.backends.cpu.get_cpu_capability() == "AVX512"
    return has_gap and torch.backends.mkl.is_available()


@cache
def _has_onednn() -> bool:
    with suppress(AttributeError, RuntimeError):  # The operator is private, and may change.
        a = torch.arange(6.0, dtype=torch.float32, device="cpu").view(2, 3)
        return _by_onednn(a, a.T).equal(a @ a.T)
    return False


@cache
def _has_openblas() -> bool:
    """Return whether NumPy was built with OpenBLAS, as its wheels are."""
    return "openblas" in str(np.show_config("dicts").get("Build Dependencies"))


def _by_onednn(a: Tensor, b: Tensor) -> Tensor:
    """Multiply by oneDNN's linear layer, which takes `a` by rows, and `b` by rows or by columns."""
    if not a.is_contiguous() and b.T.is_contiguous():
        return _by_onednn(b.T, a.T).T
    return torch.ops.mkldnn._linear_pointwise(a.contiguous(), _dense(b).T, None, "none", [], "")


def _by_numpy(a: Tensor, b: Tensor) -> Tensor:
    result = a.new_empty(len(a), a.shape[1], b.shape[2])
    with np.errstate(all="ignore"):  # PyTorch does not warn of an overflow either.
        np.matmul(_dense(a).numpy(force=True), _dense(b).numpy(force=True), out=result.numpy())
    return result


def _dense(x: Tensor) -> Tensor:
    """Store matrices by rows, unless they are stored by columns."""
    return x if x.mT.is_contiguous() else x.contiguous()


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        # Each factor is needed only for the other's gradient.
        ctx.save_for_backward(
            a if ctx.needs_input_grad[1] else None, b if ctx.needs_input_grad[0] else None
        )
        ctx.save_for_forward(a, b)
        return _by_onednn(a, b) if a.ndim == 2 else _by_numpy(a, b)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        of_a = None if b is None else product(grad, b.mT)
        return of_a, None if a is None else product(a.mT, grad)

    @staticmethod
    def jvp(ctx: Any, of_a: Tensor, of_b: Tensor) -> Tensor:
        a, b = ctx.saved_tensors
        return of_a @ b + a @ of_b
