"""Run the fits of a study that are not stored yet."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .execution.local import open_workers
from .execution.progress import Progress
from .execution.store import open_store
from .study import Study, load_study

if TYPE_CHECKING:
    from .results import Results


def run_benchmark(
    study: Study | str | Path | None = None,
    output: str | Path | None = None,
    *,
    dataset: Any = None,
    models: Mapping[str, Any] | None = None,
    transforms: Mapping[str, Any] | None = None,
    device: str = "auto",
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    command: str | None = None,
    hours: float | None = None,
) -> "Results":
    """Run a study, storing each fit as it ends and skipping those already stored.

    Parameters
    ----------
    study : Study | str | Path | None
        A study, its file, or the name of one in the package.
    output : str | Path | None
        Folder for the results. None is ``results/<name of the study>``.
    dataset : moabb.datasets.base.BaseDataset | None
        A dataset object, used in place of the one that the study names.
    models : dict | None
        Your own models, by the names that the study uses: classes or instances of networks or of
        scikit-learn classifiers. A classifier that wants a table gets each trial flattened, and one
        without ``predict_proba`` counts as always certain. It gets the channel names and the rate
        if it has the parameters ``ch_names`` or ``sfreq``, or if its ``fit`` takes ``info``.
    transforms : dict | None
        Your own transforms, by the names that the study uses: classes or instances.
    device : str
        "auto" (CUDA, else MPS, else the CPU), "cpu", "cuda", "cuda:1" or "mps".
    jobs : int
        Fits to run at once on this machine, each on one thread; -1 is one for each core, or
        as many as fit in a GPU's memory.
    scheduler : str | None
        Address of a Dask scheduler, whose workers then run the fits.
    progress : bool
        Whether to show progress on standard error.
    command : str | None
        What to record as the way to repeat this run.
    hours : float | None
        Reduce the networks' epochs until the study is estimated to take this long. The report
        states the reduction, and the same call keeps it when it resumes.

    Returns
    -------
    Results
        The scores, and the fits that failed.
    """
    study, shown = load_study(study), Progress(progress)
    store = open_store(output, study.name)
    reduction = None
    if hours is not None:
        from .estimate import within_hours

        own = {"dataset": dataset, "models": models, "transforms": transforms}
        where = {"device": device, "jobs": jobs, "scheduler": scheduler, "progress": progress}
        study, reduction = within_hours(study, hours, store, **own, **where)
        shown.say(f"To fit {hours:g} h, networks get {reduction['share']:.1%} of their epochs.")
    with closing(open_workers(jobs, device, scheduler, shown.say)) as workers:
        # Imported here so that the workers import braindecode at the same time as we do.
        from .execution.disk import bytes_to_store, check_room
        from .execution.queue import Queue, pending_fits
        from .planning.planner import Planner
        from .results import read_results

        planner = Planner(study, dataset, models, transforms)
        device_type = workers.device_type()
        with store.exclusive(shown.say) as scratch:
            plan = planner.plan(scratch, device_type, shown.track)
            pending = pending_fits(plan, store, shown)
            check_room(bytes_to_store(pending, store), store.folder)
            rows = [{"key": fit.key, **fit.row} for fit in plan.fits]
            about = {**plan.about, "command": command, "reduction": reduction}
            store.write_run({**about, "fits": rows})
            shown.say(f"{len(plan.fits)} fits, {len(plan.fits) - len(pending)} of them stored.")
            try:
                Queue(pending, workers, store, shown).run()
            except BaseException:
                with suppress(OSError):
                    read_results(store.folder).write_report()
                raise
            results = read_results(store.folder)
            results.write_report()
    return replace(results, own_objects={"models": models or {}, "transforms": transforms or {}})
