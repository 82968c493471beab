"""Score trials by how well other trials predict their label."""

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_distances_chunked
from sklearn.model_selection import RepeatedStratifiedKFold

from ..spatial.covariance import band_covariances, tangent_vectors

_BANDS = ((8.0, 10.5), (10.5, 13.0), (13.0, 18.0), (18.0, 24.0), (24.0, 30.0))


def agreement_scores(X: np.ndarray, y: np.ndarray, sfreq: float | None, seed: int) -> np.ndarray:
    """Multiply each trial's out-of-fold label probability by how typical the trial is."""
    # Imagery takes about half a second of a four-second trial to set in.
    X = X[:, :, X.shape[2] // 8 :]
    features = np.hstack([tangent_vectors(band) for band in band_covariances(X, _BANDS, sfreq)])
    typical = _typicality(features)
    return _own_label_probability(features, y, typical, seed) * typical


def _typicality(features: np.ndarray) -> np.ndarray:
    """Score about 1 for a typical trial, and 0.5 for one three robust deviations farther out.

    The distance is the radius that contains a quarter of the trials. A whole session that differs
    is thus not suspect, while a few similar artefacts are.
    """
    chunks = pairwise_distances_chunked(features, working_memory=64)
    distance = np.concatenate(
        [np.quantile(chunk, 0.25, axis=1, method="higher") for chunk in chunks]
    )
    centre = np.median(distance)
    spread = max(1.4826 * np.median(np.abs(distance - centre)), 0.05 * centre, 1e-12)
    return expit(2 * (3 - (distance - centre) / spread))


def _own_label_probability(
    features: np.ndarray, y: np.ndarray, trust: np.ndarray, seed: int
) -> np.ndarray:
    # The trials span at most as many dimensions as there are trials, so this rotation makes
    # many channels cheap and changes nothing.
    left, singular, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    features = left * singular
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    folds = RepeatedStratifiedKFold(n_splits=min(10, counts.min()), n_repeats=3, random_state=seed)
    total = np.zeros(len(y))
    for train, test in folds.split(features, codes):
        model = LogisticRegression(C=0.1, class_weight="balanced", max_iter=500)
        model.fit(features[train], codes[train], np.maximum(trust[train], 1e-6))
        total[test] += model.predict_proba(features[test])[np.arange(len(test)), codes[test]]
    return total / folds.n_repeats
