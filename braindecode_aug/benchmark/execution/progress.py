"""Show the progress of a benchmark on a terminal or in a log."""

import math
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeVar

from tqdm.auto import tqdm

from ..._core.bars import terminal_bar

T = TypeVar("T")
_LINES_IN_LOG = 100
# Without tqdm's estimate of the time left, which assumes that all fits take equally long.
_FORMAT = "{l_bar}{bar}| {n}/{total} [{elapsed}{postfix}]"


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

    def say(self, message: str) -> None:
        """Print a line above any progress bar."""
        if self.shown:
            tqdm.write(message, sys.stderr)

    def track(self, items: Sequence[T], title: str, notice: str | None = None) -> Iterator[T]:
        """Yield items while showing a progress bar, after any notice."""
        if notice:
            self.say(notice)
        bar = terminal_bar(title, self.shown, iterable=items)
        if bar.disable:
            self.say(f"{title} ({len(items)})")
        yield from bar


class Countdown:
    """The time left for a list of fits. Fits of one kind are assumed to take equally long."""

    def __init__(self, kinds: Sequence[Hashable], progress: Progress) -> None:
        self._left, self._progress = Counter(kinds), progress
        self._taken: dict[Hashable, list[float]] = defaultdict(list)
        self._total, self._start = len(kinds), time.monotonic()
        self._has_failed: set[Hashable] = set()
        self.running_since: dict[str, float] = {}  # the start time of each running fit
        self.bar = terminal_bar("Fitting", progress.shown, total=len(kinds), bar_format=_FORMAT)

    def done(self, kind: Hashable, seconds: float, message: str, *, always: bool = False) -> None:
        """Count a finished fit. A log shows only an evenly spaced subset, unless `always` is set."""
        self._left[kind] -= 1
        self._taken[kind].append(seconds)
        n_done = self._total - self._left.total()
        left = f"about {duration(self._seconds_left(n_done))} left"
        self.bar.set_postfix_str(left, refresh=False)
        self.bar.update()
        line = f"[{n_done}/{self._total}] {message}"
        if not self.bar.disable or n_done == self._total:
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
        work_underway = sum(time.monotonic() - start for start in self.running_since.values())
        return (time.monotonic() - self._start) * work_left / max(work_done + work_underway, 1e-9)
