"""Metrics of predicted probabilities: reliability, calibration error and ROC area."""

import numpy as np
from numpy.typing import ArrayLike


def log_of(probabilities: np.ndarray) -> np.ndarray:
    """Return logits that give these probabilities, and that are finite where one is 0."""
    return np.log(np.maximum(probabilities, 1e-30, dtype=np.float64))


def reliability(
    confidence: np.ndarray, correct: np.ndarray, n_bins: int = 10
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return mean confidence, accuracy and count for each occupied bin of equal width.

    `confidence` and `correct` have shape (n_trials,).
    """
    bins = np.clip(np.ceil(confidence * n_bins).astype(int) - 1, 0, n_bins - 1)
    counts = np.bincount(bins)
    used = counts > 0
    mean_confidence = np.bincount(bins, confidence)[used] / counts[used]
    return mean_confidence, np.bincount(bins, correct)[used] / counts[used], counts[used]


def expected_calibration_error(
    confidence: np.ndarray, correct: np.ndarray, n_bins: int = 10
) -> float:
    """Average, over trials, the gap between confidence and accuracy in the trial's bin."""
    mean_confidence, accuracy, counts = reliability(confidence, correct, n_bins)
    return float(np.average(np.abs(mean_confidence - accuracy), weights=counts))


def roc_auc(y: ArrayLike, probabilities: ArrayLike) -> float | None:
    """Return the area under the ROC curve; None unless there are two classes, and `y` has both."""
    scores, is_second = np.asarray(probabilities), np.asarray(y) == 1
    if scores.shape[1] != 2 or is_second.all() or not is_second.any():
        return None
    # By hand, since importing scikit-learn would slow the command `report`.
    first, second = np.sort(scores[~is_second, 1]), scores[is_second, 1]
    n_below = np.searchsorted(first, second, "left") + np.searchsorted(first, second, "right")
    return float(n_below.mean() / 2 / len(first))
