"""Sample dominance as a step of a study's augmentation."""

from dataclasses import dataclass

import mne
import numpy as np

from ..._core.arguments import check_choice, check_number
from ...dominance.scores import dominance_scores
from ...training.dominance import DominanceWeighting


@dataclass(frozen=True)
class Dominance:
    """The dominance settings of a study. The ramp is given in fractions of the epochs."""

    scorer: str = "autoencoder"
    dominant_fraction: float = 0.9
    ramp_start: float = 0.25
    ramp_end: float = 0.75
    hold: bool = False
    n_epochs: int = 500

    def __post_init__(self) -> None:
        check_choice("scorer", self.scorer, ("autoencoder", "covariance"))
        check_number("dominant_fraction", self.dominant_fraction, 0, 1)
        check_number("ramp_start", self.ramp_start, 0, 1)
        check_number("ramp_end", self.ramp_end, self.ramp_start, 1)
        check_number("n_epochs", self.n_epochs, 1, whole=True)

    def score(self, trials: mne.BaseEpochs, y: np.ndarray, seed: int, device: str) -> bytes:
        """Score a training part."""
        scores = dominance_scores(
            trials,
            y,
            self.scorer,
            random_state=seed,
            n_epochs=self.n_epochs,
            device=device,
            verbose=False,
        )
        return scores.astype("<f8").tobytes()

    def callback(self, scores: bytes, epochs: int) -> DominanceWeighting:
        """Make the callback that weights a training part by its stored scores."""
        return DominanceWeighting(
            lambda X, y: np.frombuffer(scores, "<f8"), self.dominant_fraction, self.ramp(epochs)
        )

    def ramp(self, epochs: int) -> tuple[int, int] | None:
        """Return the epochs between which the weights rise; None if they are held."""
        if self.hold:
            return None
        return round(self.ramp_start * epochs), round(self.ramp_end * epochs)
