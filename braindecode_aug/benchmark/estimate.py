"""Say what a study would cost, without running it."""

import tempfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .catalog.components import defaults_of
from .execution.places import open_workers
from .execution.progress import Progress
from .execution.reuse import pending_fits, why_not_reused
from .execution.store import Store
from .execution.workers import Workers
from .fitting.fit import Fit
from .fitting.sharing import seconds_of
from .fitting.trainers import trainer_for
from .planning.planner import Planner
from .run import default_output
from .study import Study, load_study

_PROBE_TRIALS = 128


@dataclass(frozen=True)
class Estimate:
    """The size of a benchmark.

    Attributes
    ----------
    n_fits : int
        Number of fits in the study.
    n_stored : int
        How many of them have a score in the output folder.
    seconds : float
        Rough time for the rest, on the workers asked for.
    n_untimed : int
        Fitted transforms, dominance scores and pre-trainings that are still to be made. Their
        time comes on top of `seconds`.
    """

    n_fits: int
    n_stored: int
    seconds: float
    n_untimed: int


def estimate_benchmark(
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
) -> Estimate:
    """Count a study's fits and estimate their time, writing nothing to the output folder.

    The time of a model with an augmentation is that of its stored fits or, without any, is
    scaled up from a few epochs on a few trials.

    Parameters
    ----------
    study, output, dataset, models, transforms, device, jobs, scheduler, progress
        As for :func:`run_benchmark`.

    Returns
    -------
    Estimate
    """
    study, shown = load_study(study), Progress(progress)
    store = Store(default_output(study) if output is None else output)
    store.check()
    planner = Planner(study, dataset, models, transforms)
    with (
        closing(open_workers(jobs, device, scheduler)) as workers,
        tempfile.TemporaryDirectory() as scratch,
    ):
        plan = planner.plan(Path(scratch), workers.device_type(), shown.track)
        pending = pending_fits(plan.fits, store)
        for line in (*plan.summary(), *why_not_reused(pending, store)):
            shown.say(line)
        rates = _stored_rates(plan.fits, store)
        untimed = {fit.condition: fit for fit in pending if fit.condition not in rates}
        for fit in shown.track(list(untimed.values()), "Timing short fits"):
            rates[fit.condition] = _probe(fit, workers)
        seconds = sum(rates[fit.condition] * _effort(fit) for fit in pending)
        seconds /= max(1, min(workers.count(), len(pending)))
    n_stored = sum(store.is_scored(fit.key) for fit in plan.fits)
    needed = {key for fit in pending for key in fit.shared_keys()}
    n_untimed = sum(store.read_shared(key) is None for key in needed)
    return Estimate(len(plan.fits), n_stored, seconds, n_untimed)


def _stored_rates(fits: list[Fit], store: Store) -> dict[tuple[str, str], float]:
    """Find each condition's seconds for a unit of effort, from stored fits that shared nothing."""
    rates = defaultdict(list)
    for fit in fits:
        if not fit.shares and "time" in (record := store.read(fit.key) or {}):
            rates[fit.condition].append(record["time"] / _effort(fit))
    return {condition: float(np.mean(values)) for condition, values in rates.items()}


def _effort(fit: Fit) -> float:
    n_trials = sum(map(len, fit.split.train.values())) + fit.row.get("n_generated", 0)
    return fit.trainer.effort(n_trials, fit.training)


def _probe(fit: Fit, workers: Workers) -> float:
    """Time a short version of a fit, and return the seconds for each unit of its effort."""
    rng, split = np.random.default_rng(0), fit.split
    subjects = {next(iter(split.train)), split.subject} & set(split.train)
    train = {subject: rng.permutation(split.train[subject])[:_PROBE_TRIALS] for subject in subjects}
    short = replace(
        fit,
        trainer=trainer_for(_shorten(fit.trainer.model)),
        augmentation=replace(fit.augmentation, steps=tuple(map(_shorten, fit.augmentation.steps))),
        split=replace(
            split, train=train, test=split.test[:1], donors=dict(list(split.donors.items())[:2])
        ),
        row={**fit.row, "n_generated": min(fit.row.get("n_generated", 0), _PROBE_TRIALS)},
    )
    # The first run pays for warming up, and the second is timed.
    for epochs in (1, min(3, fit.training.epochs)):
        steps = fit.training.steps and 5 * epochs
        budget = {"epochs": epochs, "steps": steps, "vote_folds": 1, "validation": 0}
        short = replace(short, training=fit.training.model_copy(update=budget))
        record = _run_alone(short, workers)
        short = replace(short, shared={**short.shared, **record.get("shared", {})})
    seconds = record.get("time", 0.0) - sum(map(seconds_of, short.shared.values()))
    return max(0.0, seconds) / _effort(short)


def _run_alone(fit: Fit, workers: Workers) -> dict[str, Any]:
    while not workers.has_room():
        workers.collect()
    workers.start(fit)
    while not (outcomes := workers.collect()):
        pass
    return outcomes[0][1] or {}


def _shorten(component: Any) -> Any:
    """Cut the training of a generator, a scorer or an adapter to one step."""
    budgets = {"n_steps", "n_epochs"} & set(defaults_of(component.maker))
    return replace(component, settings={**component.settings, **dict.fromkeys(budgets, 1)})
