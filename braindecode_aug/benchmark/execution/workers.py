"""The interface shared by in-process, multi-process and Dask workers."""

from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from ..fitting.fit import Fit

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
    import torch

    from ..._core.devices import resolve_device

    chosen = resolve_device(device)
    if chosen.type == "cuda" and chosen.index is None:
        return [f"cuda:{i % torch.cuda.device_count()}" for i in range(n_workers)]
    return [str(chosen)] * n_workers


def execute(fit: "Fit", signals: dict[str, Any], device: str) -> dict[str, Any]:
    """Run a fit. Workers are sent this wrapper because its module imports quickly."""
    from ..fitting.fit import run_fit

    return run_fit(fit, signals, devices_for(device, 1)[0])
