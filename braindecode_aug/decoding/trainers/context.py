"""What a training run is given besides its trials, and the work that several runs share."""

import struct
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._core.trials import Trials
from ...generative.transfer.donors import Donors
from ..parts import SplitPart
from ..settings import Training

# Maps the trials of one session, in order, to probabilities.
Predictor = Callable[[np.ndarray], np.ndarray]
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


@dataclass(frozen=True)
class FitContext:
    """The settings, seed and device of one training run, and the facts about its trials."""

    training: Training
    info: mne.Info
    seed: int
    device: str
    subject: Any  # the one who is to be decoded
    tmin: float = 0.0  # the time of the first sample, in seconds after the cue
    class_names: dict[Any, str] | None = None  # of the labels, if those do not name the classes
    n_generated: int = 0  # trials to generate from the subject's
    donors: Donors | None = None
    is_verbose: bool = False  # whether generators show their progress
    is_seeded: bool = True  # false if `seed` was drawn at random
    # The rest is given by a study, which shares work between its fits and looks for leaks itself.
    shared: Shared | None = None
    keys: dict[str, str] = field(default_factory=dict)  # of the shared work, by its name

    def once(self, name: str, compute: Callable[[], bytes]) -> bytes:
        """Do a piece of work, unless another fit on this training part has done it."""
        if self.shared is None or name not in self.keys:
            return compute()
        return self.shared.get(self.keys[name], compute)

    def checkpoint(self, name: str) -> Path | None:
        """Name a folder in which a piece of work can save its progress, if there is one."""
        return (
            self.shared.checkpoint(self.keys[name]) if self.shared and name in self.keys else None
        )

    def epochs(self, X: np.ndarray) -> mne.EpochsArray:
        """Attach the channel names and the rate, which models and transforms may need."""
        return mne.EpochsArray(X, self.info, tmin=self.tmin, verbose="error")

    def trials(self, part: SplitPart) -> Trials:
        """Attach all that is known of a part's trials."""
        known = self.class_names
        names = np.array([known[label] for label in part.y.tolist()]) if known else None
        return Trials(part.X, part.y, self.info, part.subjects, event_names=names, tmin=self.tmin)
