"""The interface shared by in-process, multi-process and Dask workers."""

from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from ..fitting import Fit

BYTES_FOR_A_WORKER = 2 * 2**30  # of a GPU: its context, a subject's trials and a network's batch
# A fit with its record, or with None if its worker died.
Outcome = tuple["Fit", dict[str, Any] | None]


class Workers(Protocol):
    """Runs fits, one at a time on each worker."""

    def device_type(self) -> str:
        """Return the kind of device that fits will use, refusing one that is absent."""

    def count(self) -> int:
        """Return the number of workers."""

    def has_room(self) -> bool:
        """Return whether a worker is idle."""

    def start(self, fit: "Fit") -> None:
        """Give a fit to an idle worker."""

    def collect(self) -> list[Outcome]:
        """Wait a while for fits to end, and return those that did."""

    def close(self) -> None:
        """Stop whatever is running."""


def devices_for(device: str, n_workers: int) -> list[str]:
    """Give each worker a device, taking the GPUs in turn unless one is named."""
    from ..._core.devices import resolve_device, usable_gpus

    chosen = resolve_device(device)
    if chosen.type == "cuda" and ":" not in device:
        gpus = usable_gpus()
        return [f"cuda:{gpus[i % len(gpus)]}" for i in range(n_workers)]
    return [str(chosen)] * n_workers


def workers_that_fit(device: str, wanted: int) -> int:
    """Limit a number of workers by the memory of their GPUs, in which each opens its own context."""
    if device == "cpu" or "cpu" in (devices := set(devices_for(device, wanted))):
        return wanted
    import torch

    free = [
        torch.mps.recommended_max_memory() if "mps" in name else torch.cuda.mem_get_info(name)[0]
        for name in devices
    ]
    return min(wanted, len(devices) * max(1, min(free) // BYTES_FOR_A_WORKER))


def execute(fit: "Fit", signals: dict[str, Any], device: str) -> dict[str, Any]:
    """Run a fit. Workers are sent this wrapper because its module imports quickly."""
    from ..fitting import run_fit

    return run_fit(fit, signals, devices_for(device, 1)[0])
