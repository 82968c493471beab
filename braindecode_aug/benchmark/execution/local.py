"""Run fits in this process or in several, and choose between those and a cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import psutil
from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor, process_executor

from ..._core.arguments import check_number
from ..isolation import MAX_RETAINED, hide_import_warnings
from .workers import Outcome, Workers, devices_for, execute, workers_that_fit

if TYPE_CHECKING:
    from ..fitting import Fit


class _InProcess:
    """A stand-in for a process pool, which runs each task in this process as it is submitted."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future:
        future: futures.Future = futures.Future()
        future.set_result(function(*arguments))
        return future

    def shutdown(self, kill_workers: bool) -> None:
        """Do nothing, since there is no worker to stop."""


class LocalWorkers:
    """Runs fits on this machine. Each worker has its own pool, so a crash loses only one fit."""

    def __init__(self, pools: list[Any], device: str) -> None:
        self._pools, self._device = pools, device
        self._running: dict[futures.Future, tuple[int, Fit]] = {}

    def device_type(self) -> str:
        return devices_for(self._device, 1)[0].partition(":")[0]

    def count(self) -> int:
        return len(self._pools)

    def has_room(self) -> bool:
        return len(self._running) < len(self._pools)

    def start(self, fit: "Fit") -> None:
        slot = min(set(range(self.count())) - {slot for slot, _ in self._running.values()})
        files = {subject: recording.file for subject, recording in fit.recordings.items()}
        arguments = (fit, files, devices_for(self._device, self.count())[slot])
        try:
            future = self._pools[slot].submit(execute, *arguments)
        except BrokenProcessPool:
            self._pools[slot] = _new_pool()
            future = self._pools[slot].submit(execute, *arguments)
        self._running[future] = slot, fit

    def collect(self) -> list[Outcome]:
        done = futures.wait(self._running, 1.0, futures.FIRST_COMPLETED).done
        return [(self._running.pop(future)[1], _record_of(future)) for future in done]

    def close(self) -> None:
        for pool in self._pools:
            # An idle worker is left to exit by itself, and so to free its semaphores.
            pool.shutdown(kill_workers=bool(self._running))


def _record_of(future: futures.Future) -> dict[str, Any] | None:
    """Return the record of a finished fit, or None if its worker died."""
    error = future.exception()
    if isinstance(error, BrokenProcessPool):
        return None
    return future.result() if error is None else {"error": f"{type(error).__name__}: {error}"}


def _new_pool() -> ProcessPoolExecutor:
    pool = ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(),))
    pool.submit(_warm_up)
    return pool


def _prepare(parent: int) -> None:
    """Set up a worker, also one that the pool starts in place of another."""
    _attach_to(parent)
    hide_import_warnings()
    # The pool replaces a worker that has grown by 300 MB, but ours keep freed memory on purpose.
    process_executor._MAX_MEMORY_LEAK_SIZE = 2 * MAX_RETAINED


def _attach_to(parent: int) -> None:
    """Ignore Ctrl-C, which the parent handles, and exit when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Not by os.getppid: on Windows it never changes, and may be a launcher's from the start.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _warm_up() -> None:
    from .. import fitting  # noqa: F401


def open_workers(
    jobs: int, device: str, scheduler: str | None, say: Callable[[str], None]
) -> Workers:
    """Choose where fits run. Local workers start importing at once."""
    if jobs != -1:
        check_number("jobs", jobs, 1, whole=True)
    if scheduler is not None:
        # This imports PyTorch, which local workers need not wait for.
        from .cluster import DaskWorkers

        return DaskWorkers(scheduler, device)
    if jobs == 1:
        return LocalWorkers([_InProcess()], device)
    if jobs == -1 and (jobs := workers_that_fit(device, cpu_count())) < cpu_count():
        say(
            f"Only {jobs} of {cpu_count()} workers fit in the GPU's memory. --jobs N overrides this."
        )
    return LocalWorkers([_new_pool() for _ in range(jobs)], device)
