"""How well confidence matches accuracy."""

import numpy as np


def reliability(
    confidence: np.ndarray, correct: np.ndarray, n_bins: int = 10
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return mean confidence, accuracy and count for each occupied bin of equal width."""
    bins = np.clip(np.ceil(confidence * n_bins).astype(int) - 1, 0, n_bins - 1)
    counts = np.bincount(bins)
    used = counts > 0
    sure, right = (
        np.bincount(bins, values)[used] / counts[used] for values in (confidence, correct)
    )
    return sure, right, counts[used]


def expected_calibration_error(
    confidence: np.ndarray, correct: np.ndarray, n_bins: int = 10
) -> float:
    """Average, over trials, the gap between confidence and accuracy in the trial's bin."""
    sure, right, counts = reliability(confidence, correct, n_bins)
    return float(np.average(np.abs(sure - right), weights=counts))
