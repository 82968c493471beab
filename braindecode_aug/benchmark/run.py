"""Run the fits of a study that are not stored yet."""

from collections import Counter, deque
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .catalog.conditions import condition_name
from .execution.progress import Progress
from .execution.store import Store
from .execution.workers import Workers, open_workers
from .studies.settings import Study
from .study import load_study

if TYPE_CHECKING:
    from .fitting.fit import Fit
    from .results import Results

_ATTEMPTS = 3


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
        Your own models, by the names that the study uses: module classes or instances.
    transforms : dict | None
        Your own transforms, by the names that the study uses: classes or instances.
    device : str
        "auto" (CUDA, else MPS, else the CPU), "cpu", "cuda", "cuda:1" or "mps".
    jobs : int
        Fits to run at once on this machine, each on one thread; -1 is one for each core.
    scheduler : str | None
        Address of a Dask scheduler, whose workers then run the fits.
    progress : bool
        Whether to show progress on standard error.
    command : str | None
        What to record as the way to repeat this run.

    Returns
    -------
    Results
        The scores, and the fits that failed.
    """
    study, shown = load_study(study), Progress(progress)
    store = Store(default_output(study) if output is None else output)
    store.check()
    with closing(open_workers(jobs, device, scheduler)) as workers:
        # Imported here so that the workers import braindecode at the same time as we do.
        from .planning.planner import Planner
        from .results import read_results

        planner = Planner(study, dataset, models, transforms)
        device_type = workers.device_type()
        with store.exclusive(shown.say) as scratch:
            plan = planner.plan(scratch, device_type, shown)
            rows = [{"key": fit.key, **fit.row} for fit in plan.fits]
            store.write_run({**plan.about, "command": command, "fits": rows})
            pending = plan.pending(store)
            shown.say(f"{len(plan.fits)} fits, {len(plan.fits) - len(pending)} of them stored.")
            try:
                _run(pending, workers, store, shown)
            except BaseException:
                with suppress(OSError):
                    read_results(store.folder).write_report()
                raise
            results = read_results(store.folder)
            results.write_report()
    return results


def default_output(study: Study) -> Path:
    """Name a study's output folder."""
    return Path("results") / "".join(c if c.isalnum() or c in "-_" else "-" for c in study.name)


def _run(fits: list["Fit"], workers: Workers, store: Store, progress: Progress) -> None:
    def kind(fit: "Fit") -> tuple[str, str]:
        return fit.model.name, fit.augmentation.name

    waiting, deaths = deque(fits), Counter[str]()
    running: dict[str, set[str]] = {}  # the shared work that each running fit is doing
    with progress.countdown([kind(fit) for fit in fits]) as countdown:
        while waiting or running:
            while waiting and workers.has_room():
                underway = set().union(*running.values())
                ready = (
                    i for i, fit in enumerate(waiting) if underway.isdisjoint(fit.shared_keys())
                )
                if (position := next(ready, None)) is None:
                    break
                fit = waiting[position]
                del waiting[position]
                known = {
                    key: found for key in fit.shared_keys() if (found := store.read_shared(key))
                }
                running[fit.key] = set(fit.shared_keys()) - set(known)
                workers.start(replace(fit, shared=known))
            for fit, record in workers.collect():
                del running[fit.key]
                if record is None:
                    deaths[fit.key] += 1
                    if deaths[fit.key] < _ATTEMPTS:
                        progress.say(f"A worker died; repeating {_describe(fit)}.")
                        waiting.appendleft(fit)
                        continue
                    record = {
                        "error": f"Its worker died {_ATTEMPTS} times, perhaps for lack of memory."
                    }
                for key, result in record.pop("shared", {}).items():
                    store.write_shared(key, result)
                store.write(fit.key, {**fit.row, **record})
                outcome = (
                    f"{record['score']:.1%}" if "score" in record else f"FAILED: {record['error']}"
                )
                countdown.done(kind(fit), record.get("time", 0.0), f"{_describe(fit)}: {outcome}")


def _describe(fit: "Fit") -> str:
    return f"{fit.row['dataset']} subject {fit.split.subject}, {condition_name(fit.row, ', ')}"
