"""Scores of one fit."""

import numpy as np
from sklearn.metrics import cohen_kappa_score

from ..._core.confidence import expected_calibration_error, roc_auc
from ...decoding.pipeline import vote


def score(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float | None]:
    """Compute accuracy, kappa, calibration error and ROC area from class indices and votes."""
    predicted = vote(probabilities)
    confidence = probabilities.mean(axis=0)[np.arange(len(y)), predicted]
    has_kappa = len(np.union1d(y, predicted)) > 1
    return {
        "score": float(np.mean(predicted == y)),
        "kappa": float(cohen_kappa_score(y, predicted)) if has_kappa else 0.0,
        "ece": expected_calibration_error(confidence, predicted == y),
        "roc_auc": roc_auc(y, probabilities.mean(axis=0)),
    }
