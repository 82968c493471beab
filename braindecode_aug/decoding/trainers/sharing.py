"""A cache of the work that several fits on one split have in common."""

import struct
import time
from collections.abc import Callable, Mapping
from pathlib import Path

_SECONDS = struct.Struct("<d")


def seconds_of(stored: bytes) -> float:
    """Return how long a stored result took to compute."""
    return _SECONDS.unpack_from(stored)[0]


class Shared:
    """Cached results from earlier fits, and the results that this fit adds."""

    def __init__(self, known: Mapping[str, bytes], checkpoints: Mapping[str, Path]) -> None:
        self._known, self._checkpoints = known, checkpoints
        self.added: dict[str, bytes] = {}
        self.seconds_saved = 0.0  # so that a fit's time does not depend on its place in the queue

    def checkpoint(self, key: str) -> Path | None:
        """Name a folder for unfinished work, unless this machine cannot see the output folder."""
        folder = self._checkpoints.get(key)
        return folder if folder is not None and folder.parent.is_dir() else None

    def get(self, key: str, compute: Callable[[], bytes]) -> bytes:
        """Return the result of that key, computing it only if no earlier fit has."""
        if key in self._known:
            self.seconds_saved += seconds_of(self._known[key])
            return self._known[key][_SECONDS.size :]
        start = time.perf_counter()
        result = compute()
        self.added[key] = _SECONDS.pack(time.perf_counter() - start) + result
        return result
