"""Find the fits that are not stored yet, hand them to the workers, and store the results."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..._core.devices import is_out_of_memory
from ..conditions import CONDITION, condition_name
from ..fitting import Fit
from ..planning.keys import differences
from ..planning.planner import Plan
from .progress import Countdown, Progress
from .store import Store
from .workers import Workers

_ATTEMPTS = 3
# Fits that agree in these columns look identical to the user.
_SAME_IN_NAME = ("dataset", "subject", "session", "seed", "fold", *CONDITION)
_MAX_SHOWN = 5


class Queue:
    """Pending and running fits. A fit that needs another's shared work waits until it is stored."""

    def __init__(self, fits: list[Fit], workers: Workers, store: Store, progress: Progress) -> None:
        self._workers, self._store, self._progress = workers, store, progress
        self._waiting = deque(fits)
        self._running: dict[str, set[str]] = {}  # the shared work that each running fit is doing
        self._deaths = Counter[str]()
        self._most_at_once = math.inf  # lowered when the GPU runs out of memory
        self._had_company: set[str] = set()  # the fits that have run beside another

    def run(self) -> None:
        """Return when every fit has a record."""
        countdown = Countdown([fit.condition.name for fit in self._waiting], self._progress)
        with countdown.bar:
            while self._waiting or self._running:
                while self._has_room() and (fit := self._take_next()):
                    countdown.running_since[fit.key] = time.monotonic()
                    self._start(fit)
                for fit, record in self._workers.collect():
                    self._finish(fit, record, countdown)

    def _has_room(self) -> bool:
        return len(self._running) < self._most_at_once and self._workers.has_room()

    def _take_next(self) -> Fit | None:
        underway = set().union(*self._running.values())
        for position, fit in enumerate(self._waiting):
            if underway.isdisjoint(fit.shared_keys()):
                del self._waiting[position]
                return fit
        return None

    def _start(self, fit: Fit) -> None:
        known = {key: found for key in fit.shared_keys() if (found := self._store.read_shared(key))}
        self._running[fit.key] = set(fit.shared_keys()) - set(known)
        self._had_company |= set(self._running) if len(self._running) > 1 else set()
        folders = {key: self._store.checkpoint_folder(key) for key in self._running[fit.key]}
        label = _name(fit) if self._progress.shown else None
        self._workers.start(replace(fit, shared=known, checkpoints=folders, progress_label=label))

    def _finish(self, fit: Fit, record: dict[str, Any] | None, countdown: Countdown) -> None:
        del self._running[fit.key], countdown.running_since[fit.key]
        name = _name(fit)
        if record is None:
            self._deaths[fit.key] += 1
            if self._deaths[fit.key] < _ATTEMPTS:
                self._progress.say(f"A worker died; repeating {name}.")
                self._waiting.appendleft(fit)
                return
            record = {"error": f"Its worker died {_ATTEMPTS} times, perhaps for lack of memory."}
        for key, result in record.pop("shared", {}).items():
            self._store.write_shared(key, result)
        if is_out_of_memory(record.get("error", "")) and fit.key in self._had_company:
            self._had_company.remove(fit.key)
            self._most_at_once = max(1, min(self._most_at_once, len(self._running)))
            self._progress.say(
                f"Out of memory; repeating {name}, with {self._most_at_once} at once."
            )
            self._waiting.appendleft(fit)
            return
        self._store.write(fit.key, {**fit.row, **record, "ingredients": fit.ingredients})
        if "score" in record:
            countdown.done(fit.condition.name, record["time"], f"{name}: {record['score']:.1%}")
        else:
            countdown.failed(fit.condition.name, f"{name}: FAILED: {record['error']}")


def _name(fit: Fit) -> str:
    return f"{fit.row['dataset']} subject {fit.split.subject}, {condition_name(fit.row, ', ')}"


def pending_fits(plan: Plan, store: Store, progress: Progress) -> list[Fit]:
    """Announce a plan, and list its fits that have no score yet. Fits with one key run once."""
    distinct = {fit.key: fit for fit in plan.fits}
    pending = [fit for key, fit in distinct.items() if not store.is_scored(key, fit.keeps_model)]
    for line in (*plan.summary(), *(_why_not_reused(pending, store) if pending else ())):
        progress.say(line)
    return pending


def _why_not_reused(pending: list[Fit], store: Store) -> list[str]:
    """Explain how pending fits differ from stored fits of the same name."""
    stored = defaultdict(list)
    for record in store.scored_records():
        stored[_identity(record)].append(record.get("ingredients"))
    reasons = Counter(
        _reason(stored[_identity(fit.row)], fit) for fit in pending if _identity(fit.row) in stored
    )
    return [
        f"{count} stored fit(s) cannot be reused: {reason}."
        for reason, count in reasons.most_common(_MAX_SHOWN)
    ]


def _identity(row: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(row.get(column) for column in _SAME_IN_NAME)


def _reason(candidates: list[dict[str, Any] | None], fit: Fit) -> str:
    compared = [differences(stored, fit.ingredients) for stored in candidates if stored]
    if not compared:
        return "they are from release 0.1.0, whose code differs"
    nearest = min(compared, key=len)
    more = f"; and {len(nearest) - _MAX_SHOWN} more" if len(nearest) > _MAX_SHOWN else ""
    return "; ".join(nearest[:_MAX_SHOWN]) + more or "their models were not kept"
