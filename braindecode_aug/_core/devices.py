"""Choice of a device, and PyTorch's random state on it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch


def available_devices() -> list[str]:
    """List the devices of this machine."""
    n_gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    names = ["cpu"]
    if n_gpus:
        names += ["cuda", *(f"cuda:{i}" for i in range(n_gpus))]
    if torch.backends.mps.is_available():
        names.append("mps")
    return names


def resolve_device(device: str | torch.device) -> torch.device:
    """Turn "auto" into CUDA, MPS or the CPU, in that order, and refuse an absent device."""
    name, present = str(device).lower(), available_devices()
    if name == "auto":
        name = next(kind for kind in ("cuda", "mps", "cpu") if kind in present)
    if name.removesuffix(":0") not in present:
        raise ValueError(
            f"The device {str(device)!r} is not available here. "
            f"Choose from: auto, {', '.join(present)}."
        )
    return torch.device(name)


def refuse_absent_gpu(device: str | torch.device) -> None:
    """Refuse a misspelt device or an absent GPU, and leave other kinds, such as XPU, to PyTorch."""
    try:
        is_ours_to_check = torch.device(device).type in ("cuda", "mps")
    except RuntimeError:
        is_ours_to_check = True
    if is_ours_to_check:
        resolve_device(device)


@contextmanager
def seeded_torch(seed: int | None, device: torch.device | None = None) -> Iterator[None]:
    """Seed PyTorch on the CPU and on `device` for a block, then put its state back."""
    if seed is None:
        yield
        return
    kind = "cpu" if device is None else device.type
    indices = []
    if device is not None and kind in ("cuda", "mps"):
        current = torch.cuda.current_device() if kind == "cuda" else 0
        indices = [current if device.index is None else device.index]
    with torch.random.fork_rng(indices, device_type=kind if indices else "cpu"):
        torch.default_generator.manual_seed(seed)
        if kind == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
        elif kind == "mps":
            torch.mps.manual_seed(seed)
        yield


def send(values: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Copy a tensor to a device, asynchronously where that is safe.

    CUDA has read the source by the time that the call returns. MPS has not, and copies garbage if
    the source is freed first.
    """
    return values.to(device, non_blocking=device.type == "cuda")


@contextmanager
def full_precision() -> Iterator[None]:
    """Switch off a caller's autocast, which is meant for the network and not for the signal."""
    with ExitStack() as stack:
        for kind in filter(torch.is_autocast_enabled, ("cpu", "cuda", "mps")):
            stack.enter_context(torch.autocast(kind, enabled=False))
        yield
