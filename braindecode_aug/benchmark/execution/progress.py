"""Show the progress of a benchmark on a terminal or in a log."""

import math
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich import progress as bars
from rich.console import Console

T = TypeVar("T")
_LINES_IN_LOG = 100


def hide_import_warnings() -> None:
    """Hide what MNE says to braindecode on import, which a user can do nothing about."""
    warnings.filterwarnings("ignore", "Montage name", FutureWarning)


def duration(seconds: float) -> str:
    """Format a duration in a suitable unit."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86400:.1f} days"


class Progress:
    """A bar on a terminal, a limited number of lines in a log, or nothing."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, emoji=False
        )

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def track(self, items: Sequence[T], title: str, notice: str | None = None) -> Iterator[T]:
        """Yield items while showing a progress bar, after any notice."""
        if notice:
            self.say(notice)
        if not self._console.is_terminal:
            self.say(f"{title} ({len(items)})")
        with self._bar() as bar:
            yield from bar.track(items, description=title)

    @contextmanager
    def countdown(self, kinds: Sequence[Hashable]) -> Iterator["Countdown"]:
        """Track a list of fits. Fits of one kind are assumed to take equally long."""
        with self._bar() as bar:
            yield Countdown(kinds, bar, self)

    def _bar(self) -> bars.Progress:
        return bars.Progress(
            "{task.description}",
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )


class Countdown:
    """The time left, from what each kind of fit has taken so far."""

    def __init__(self, kinds: Sequence[Hashable], bar: bars.Progress, progress: Progress) -> None:
        self._left = Counter(kinds)
        self._taken: dict[Hashable, list[float]] = defaultdict(list)
        self._total, self._start = len(kinds), time.monotonic()
        self._bar, self._progress = bar, progress
        self._has_failed: set[Hashable] = set()
        self._task = bar.add_task("Fitting", total=len(kinds))

    def done(self, kind: Hashable, seconds: float, message: str, *, always: bool = False) -> None:
        """Count a finished fit. A log shows only an evenly spaced subset, unless `always` is set."""
        self._left[kind] -= 1
        self._taken[kind].append(seconds)
        n_done = self._total - self._left.total()
        left = f"about {duration(self._seconds_left(n_done))} left"
        self._bar.update(self._task, advance=1, description=f"Fitting, {left}")
        line = f"[{n_done}/{self._total}] {message}"
        if not self._bar.disable or n_done == self._total:
            self._progress.say(line)
        elif always or (n_done - 1) % math.ceil(self._total / _LINES_IN_LOG) == 0:
            self._progress.say(f"{line}; {left}")

    def failed(self, kind: Hashable, message: str) -> None:
        """Count a fit that has no score. The first of each kind is always shown."""
        self.done(kind, 0.0, message, always=kind not in self._has_failed)
        self._has_failed.add(kind)

    def _seconds_left(self, n_done: int) -> float:
        work_done = sum(map(sum, self._taken.values()))
        means = {kind: sum(times) / len(times) for kind, times in self._taken.items()}
        work_left = sum(n * means.get(kind, work_done / n_done) for kind, n in self._left.items())
        return (time.monotonic() - self._start) * work_left / max(work_done, 1e-9)
