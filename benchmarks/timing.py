"""What the sections of speed.py share: timers, and the channels of 2a."""

import statistics
import timeit
from collections.abc import Callable
from typing import Any

CHANNELS_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split()  # noqa: SIM905


def side_by_side(*rivals: Callable[[], Any], repeats: int, turns: int = 3) -> list[float]:
    """Return each function's median seconds over some turns of `repeats` calls.

    A turn's first call is not counted: it pays for memory that the last rival gave back.
    """
    times: list[list[float]] = [[] for _ in rivals]
    for _ in range(turns):
        for own, rival in zip(times, rivals, strict=True):
            own += timeit.repeat(rival, number=1, repeat=repeats + 1)[1:]
    return [statistics.median(own) for own in times]


def once(function: Callable[[], Any]) -> float:
    """Return the seconds of one call."""
    return timeit.timeit(function, number=1)
