"""Run fits on a Dask cluster. Trials and records travel over its connections, not over disk."""

import time
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

import numpy as np

from ..planning.keys import code_versions
from .workers import Outcome, devices_for, execute

if TYPE_CHECKING:
    from ..fitting import Fit

_PATIENCE = 600  # seconds without any worker, as in a batch system's queue


class DaskWorkers:
    """Gives each worker of a cluster one fit at a time, and a subject's trials once."""

    def __init__(self, address: str, device: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ValueError(
                'A scheduler needs Dask. Install the "dask" extra: pip install ".[dask]".'
            ) from None
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"No Dask scheduler answers at {address}: {error}") from None
        self._device = device
        self._running: dict[str, tuple[Any, Fit]] = {}
        self._sent: dict[str, dict[str, Any]] = {}  # by worker, then by subject
        self._idle: list[str] = []
        self._last_seen = time.monotonic()

    def device_type(self) -> str:
        while not self._addresses():
            time.sleep(0.2)
        try:
            answers = self._client.run(_describe_worker, self._device)
        except ModuleNotFoundError:
            raise ValueError(
                "The cluster's workers do not have braindecode-aug installed."
            ) from None
        kinds = {device.partition(":")[0] for device, _ in answers.values()}
        if len(kinds) > 1:
            raise ValueError(f"The cluster's workers mix {' and '.join(kinds)}; choose one device.")
        expected = code_versions()
        for address, (_, versions) in answers.items():
            if unlike := [name for name in expected if versions.get(name) != expected[name]]:
                raise ValueError(
                    f"The worker {address} differs from this machine in {', '.join(unlike)}. "
                    "Install the same on both."
                )
        return kinds.pop()

    def count(self) -> int:
        return max(1, len(self._addresses()))

    def has_room(self) -> bool:
        self._idle = [address for address in self._addresses() if address not in self._running]
        return bool(self._idle)

    def start(self, fit: "Fit") -> None:
        address = self._idle[0]
        # Dropping the last reference to other subjects' trials frees them on the worker.
        kept = self._sent.pop(address, {})
        try:
            signals = {
                subject: kept.get(subject)
                or self._client.scatter(np.load(recording.file), [address], hash=False, timeout=10)
                for subject, recording in fit.recordings.items()
            }
            self._sent[address] = signals
            future = self._client.submit(
                execute,
                fit,
                signals,
                self._device,
                pure=False,
                workers=[address],
                allow_other_workers=True,
            )
        except (OSError, TimeoutError, CancelledError):
            future = None
        self._running[address] = future, fit

    def collect(self) -> list[Outcome]:
        time.sleep(0.05)
        outcomes: list[Outcome] = []
        for address, (future, fit) in list(self._running.items()):
            if future is None or future.status != "pending":
                del self._running[address]
                outcomes.append((fit, self._record(address, future)))
        return outcomes

    def close(self) -> None:
        self._client.close()

    def _record(self, address: str, future: Any) -> dict[str, Any] | None:
        from distributed import KilledWorker

        try:
            if future is not None and future.status != "lost":
                return future.result(timeout=60)
        except (KilledWorker, CancelledError, OSError):
            pass
        except Exception as error:  # such as a user's model that the worker cannot import
            return {"error": f"{type(error).__name__}: {error}"}
        self._sent.pop(address, None)
        return None

    def _addresses(self) -> list[str]:
        try:
            addresses = sorted(self._client.nthreads())
        except (OSError, AttributeError, RuntimeError):
            raise ConnectionError("The connection to the Dask scheduler was lost.") from None
        if addresses:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _PATIENCE:
            raise ConnectionError(f"The Dask cluster has had no worker for {_PATIENCE} s.")
        return addresses


def _describe_worker(device: str) -> tuple[str, dict[str, str]]:
    return devices_for(device, 1)[0], code_versions()
