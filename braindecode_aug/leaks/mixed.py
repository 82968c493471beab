"""Find copies of trials whose channels were mixed since, as by re-referencing or whitening."""

from collections.abc import Sequence

import numpy as np

from ..spatial.whitening import whitening_matrix
from .features import Features, some_of
from .likeness import alike_pairs, at_best_lag, at_no_lag

_MOST_PAIRS_AT_ANY_LAG = 4_000
_FEWEST_BINS = 8


class MixedCopyFinder:
    """Compares one person's trials with those of many sessions, as `find_leaks` does.

    Each side is whitened by its own covariance, which largely undoes whatever mixed a copy's
    channels.
    """

    def __init__(self, sessions: Sequence[np.ndarray], own: np.ndarray) -> None:
        """Take each session's whitened trials, and some trials of the person."""
        self._whitening = whitening_matrix([some_of(own, 64)])
        sample = np.concatenate([some_of(X, 2) for X in sessions])
        self._features = Features.of(sample, self._whitening @ some_of(own, 48))
        self._n_bins = float(np.sum(self._features.weights**4))
        self._known = np.zeros(0)
        if self._n_bins >= _FEWEST_BINS:
            self._known = np.concatenate([self._features.waveforms(X) for X in sessions])

    def find(self, X: np.ndarray) -> dict[int, int]:
        """Map each of the person's trials that has a copy to the copy's position in the sessions."""
        if not len(self._known):
            return {}
        waveforms = self._features.waveforms(self._whitening @ X)
        # Both sides are cut at their cues, so other lags are tried only where that costs little.
        likeness = at_best_lag if len(X) * len(self._known) <= _MOST_PAIRS_AT_ANY_LAG else at_no_lag
        margin = max(0.2, 3.5 / np.sqrt(self._n_bins * len(self._features.mixing)))
        pairs = alike_pairs(self._known, waveforms, likeness, margin, lambda n: None)
        return {i: j for i, j, _ in sorted(pairs, key=lambda pair: pair[2])}
