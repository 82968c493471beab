"""Estimate the time and the disk space of a study without running it."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arguments import check_number
from .._core.cache import seconds_of
from ..decoding.components import Component, defaults_of, is_network
from ..generative.neural import NeuralTransform
from .execution.disk import bytes_to_store
from .execution.local import open_workers
from .execution.progress import Progress, duration
from .execution.queue import pending_fits
from .execution.store import Store, open_store
from .execution.workers import Workers
from .fitting import Fit
from .planning.keys import digest
from .planning.planner import Planner
from .study import Study, load_study, with_share_of_epochs

_PROBE_TRIALS, _PROBE_SECONDS = 128, 2.0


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
        Fitted transforms, dominance scores and pre-trainings that are still to be made. They
        are not timed in full: their part of `seconds` is scaled up from their first steps.
    n_bytes : int
        Roughly how much the rest will store, including any models that are kept.
    seconds_by_model : dict
        The part of `seconds` that each model takes.
    shared_seconds : float
        The part that generators, dominance scores and pre-trainings take, which models share.
    training_seconds : float
        The part that is proportional to the epochs of networks.
    """

    n_fits: int
    n_stored: int
    seconds: float
    n_untimed: int
    n_bytes: int = 0
    seconds_by_model: Mapping[str, float] = field(default_factory=dict, hash=False)
    shared_seconds: float = 0.0
    training_seconds: float = 0.0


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
    store = open_store(output, study.name)
    planner = Planner(study, dataset, models, transforms)
    with (
        closing(open_workers(jobs, device, scheduler, shown.say)) as workers,
        tempfile.TemporaryDirectory() as scratch,
    ):
        plan = planner.plan(Path(scratch), workers.device_type(), shown.track)
        pending = pending_fits(plan, store, shown)
        rates = _stored_rates(plan.fits, store)
        conditions, model_bytes = {fit.condition.name: fit for fit in pending}, Counter[Any]()
        untimed = [fit for name, fit in conditions.items() if name not in rates or fit.keeps_model]
        for fit in shown.track(untimed, "Timing short fits"):
            rate, model_bytes[fit.condition.name] = _probe(fit, workers)
            rates.setdefault(fit.condition.name, rate)
        to_share = {
            key: fit for fit in pending for key in fit.shared_keys() if not store.has_shared(key)
        }
        sharing = {fit.condition.name: fit for fit in to_share.values()}
        costs = {
            fit.condition.name: _probe_shared(fit, workers) / len(fit.shares)
            for fit in shown.track(list(sharing.values()), "Timing generators and scorers")
        }
        n_workers = max(1, min(workers.count(), len(pending)))
    by_model: dict[str, float] = defaultdict(float)
    n_bytes = bytes_to_store(pending, store)
    for fit in pending:
        name = "controls" if fit.condition.model.control else fit.condition.model.name
        by_model[name] += rates[fit.condition.name] * _effort(fit) / n_workers
        n_bytes += model_bytes[fit.condition.name] * fit.condition.training.vote_folds
    shared = sum(costs[fit.condition.name] for fit in to_share.values()) / n_workers
    return Estimate(
        len(plan.fits),
        sum(store.is_scored(fit.key, fit.keeps_model) for fit in plan.fits),
        sum(by_model.values()) + shared,
        len(to_share),
        n_bytes,
        dict(by_model),
        shared,
        sum(by_model.get(name, 0) for name in plan.about["training"]),
    )


def describe_costs(cost: Estimate) -> str:
    """List the time of each model and of the shared work, from the longest."""
    parts = {**cost.seconds_by_model, "shared generators and scorers": cost.shared_seconds}
    ordered = sorted(parts.items(), key=lambda part: -part[1])
    return ", ".join(f"{name} {duration(seconds)}" for name, seconds in ordered if seconds)


def share_of_epochs(study: Study, cost: Estimate, hours: float) -> float:
    """Return the share of its epochs with which a study takes `hours`, or say what else has to go."""
    fixed = cost.seconds - cost.training_seconds
    budget = study.training.steps or study.training.epochs
    if cost.seconds <= 3600 * hours:
        return 1.0
    if (least := fixed + cost.training_seconds / budget) > 3600 * hours:
        raise ValueError(
            f"Even with one epoch, the study takes about {duration(least)}, which exceeds {hours:g} h. Leave "
            "out subjects, seeds, folds, or the costliest models and augmentations, or add --jobs. At "
            f"the full budget they take: {describe_costs(cost)}."
        )
    return (3600 * hours - fixed) / cost.training_seconds


def within_hours(
    study: Study, hours: float, store: Store, **options: Any
) -> tuple[Study, dict[str, Any]]:
    """Reduce a study's epochs to fit `hours`, and describe the reduction. A resumed run keeps it."""
    check_number("hours", hours, 1e-6)
    request = {"hours": hours, "study": digest(study.model_dump(mode="json", fallback=repr))}
    earlier = store.latest_run().get("reduction") or {}
    if {name: earlier.get(name) for name in request} == request:
        share = earlier["share"]
    else:
        share = share_of_epochs(study, estimate_benchmark(study, store.folder, **options), hours)
    return with_share_of_epochs(study, share), request | {"share": share}


def _stored_rates(fits: list[Fit], store: Store) -> dict[tuple[str, str], float]:
    """Return each condition's seconds per unit of effort, from stored fits without shared work."""
    rates = defaultdict(list)
    for fit in fits:
        if not fit.shares and "time" in (record := store.read(fit.key) or {}):
            rates[fit.condition.name].append(record["time"] / _effort(fit))
    return {condition: float(np.mean(values)) for condition, values in rates.items()}


def _effort(fit: Fit) -> float:
    """Return a number to which the time of a fit is about proportional."""
    model, training = fit.condition.model, fit.condition.training
    n_trials = sum(map(len, fit.split.train.values())) + sum(fit.condition.augmentation.generated)
    if not is_network(model):
        return 1.0 if model.is_adapter or model.is_decoder else n_trials * training.vote_folds
    if training.steps is not None:
        return training.steps * training.batch_size * training.vote_folds
    return n_trials * max(1, training.vote_folds - 1) * (1 - training.validation) * training.epochs


def _probe(fit: Fit, workers: Workers) -> tuple[float, int]:
    """Run a short version of a fit. Return the seconds per unit of effort, and any model's bytes."""
    shared: dict[str, bytes] = {}
    # The first run pays for warming up, and the second is timed.
    for epochs in (1, min(3, fit.condition.training.epochs)):
        short = replace(_shortened(fit, epochs, n_steps=1), shared=shared)
        record = _run_alone(short, workers)
        shared = {**shared, **record.get("shared", {})}
    seconds = record.get("time", 0.0) - sum(map(seconds_of, shared.values()))
    return max(0.0, seconds) / _effort(short), len(record.get("saved", b""))


def _probe_shared(fit: Fit, workers: Workers) -> float:
    """Estimate the seconds of a fit's generators, scorers and pre-training from their first steps."""
    parts = [fit.condition.model, *fit.condition.augmentation.steps]
    full, times = max(_n_steps(part, fit) for part in parts), {0: 0.0}
    while (done := max(times)) < full and times[done] < _PROBE_SECONDS:
        short = _shortened(fit, 1, n_steps := min(full, max(1, 4 * done)))
        times[n_steps] = sum(map(seconds_of, _run_alone(short, workers).get("shared", {}).values()))
    before, done = list(times)[-2:]
    a_step = max(times[done] - times[before], 0.1 * times[done]) / (done - before)
    seconds = times[done] + a_step * (full - done)
    if any("n_steps" in defaults_of(part.maker) for part in parts):
        return seconds
    return seconds * _n_trials(fit) / _n_trials(short)  # An epoch goes through all trials.


def _shortened(fit: Fit, epochs: int, n_steps: int) -> Fit:
    """Cut a fit to a few trials and epochs, and its generators and scorers to `n_steps`."""
    rng, split = np.random.default_rng(0), fit.split
    subjects = {next(iter(split.train)), split.subject} & set(split.train)
    train = {subject: rng.permutation(split.train[subject])[:_PROBE_TRIALS] for subject in subjects}
    updates = fit.condition.training.steps and 5 * epochs
    budget = {"epochs": epochs, "steps": updates, "vote_folds": 1, "validation": 0}
    condition = replace(
        fit.condition,
        model=_shorten(fit.condition.model, n_steps),
        augmentation=fit.condition.augmentation.with_steps(lambda step: _shorten(step, n_steps)),
        training=fit.condition.training.model_copy(update=budget),
    ).generating(min(fit.row.get("n_generated", 0), _PROBE_TRIALS))
    donors = dict(list(split.donors.items())[:2])
    short = replace(split, train=train, test=split.test[:1], donors=donors)
    return replace(fit, condition=condition, split=short)


def _n_trials(fit: Fit) -> int:
    """Count the trials that a fit's transforms and scorers learn from."""
    if fit.condition.augmentation.generated:
        return len(fit.split.train[fit.split.subject])
    return sum(map(len, fit.split.train.values()))


def _run_alone(fit: Fit, workers: Workers) -> dict[str, Any]:
    while not workers.has_room():
        workers.collect()
    workers.start(fit)
    while not (outcomes := workers.collect()):
        pass
    return outcomes[0][1] or {}


def _n_steps(component: Component, fit: Fit) -> int:
    """Return the updates or epochs of a generator, a scorer or an adapter; else 1."""
    maker, settings = component.maker, component.resolved_settings
    if isinstance(maker, type) and issubclass(maker, NeuralTransform):
        generator = maker(**component.settings)
        n_classes = len(np.unique(fit.recordings[fit.split.subject].y))
        generator.class_counts_ = np.full(n_classes, _n_trials(fit) // n_classes)
        return generator.count_steps()
    return max(settings.get(name) or 1 for name in ("n_steps", "n_epochs"))


def _shorten(component: Any, n_steps: int) -> Any:
    """Cut the training of a generator, a scorer or an adapter."""
    budgets = {"n_steps", "n_epochs"} & set(defaults_of(component.maker))
    return replace(component, settings={**component.settings, **dict.fromkeys(budgets, n_steps)})
