"""Choose where fits run."""

from joblib import cpu_count

from ..._core.arguments import check_number
from .cluster import DaskWorkers
from .local import InProcess, Processes
from .workers import Workers


def open_workers(jobs: int, device: str, scheduler: str | None) -> Workers:
    """Choose where fits run. Local workers start importing at once."""
    if jobs != -1:
        check_number("jobs", jobs, 1, whole=True)
    if scheduler is not None:
        return DaskWorkers(scheduler, device)
    if jobs == 1:
        return InProcess(device)
    return Processes(cpu_count() if jobs == -1 else jobs, device)
