"""What a training run is given besides its trials."""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np

from ...generative.donors import Donors
from ..settings import Training
from .sharing import Shared

# Maps the trials of one test session, in order, to probabilities.
Predictor = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class FitContext:
    """The settings, seed and device of one training run."""

    training: Training
    info: mne.Info
    seed: int
    device: str
    subject: str  # the tested subject
    shared: Shared
    keys: dict[str, str]  # of the shared work, by its name
    n_generated: int = 0  # trials to generate from the tested subject's
    donors: Donors | None = None
    tmin: float = 0.0  # the time of the first sample, in seconds after the cue

    def once(self, name: str, compute: Callable[[], bytes]) -> bytes:
        """Do a piece of work, unless another fit on this training part has done it."""
        return self.shared.get(self.keys[name], compute)

    def epochs(self, X: np.ndarray) -> mne.EpochsArray:
        """Attach the channel names and the rate, which models and transforms may need."""
        return mne.EpochsArray(X, self.info, tmin=self.tmin, verbose="error")
