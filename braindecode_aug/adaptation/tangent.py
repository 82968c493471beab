"""A linear classifier in tangent space, regularised towards that of the other subjects."""

import numpy as np
from pyriemann.geometry.tangentspace import upper
from scipy.optimize import minimize
from scipy.special import log_softmax

from ..spatial.alignment import log_covariances, split_bands
from ..transforms.mirroring import class_images
from ..transforms.reflection import mirror_order
from .state import Calibration, Pretraining, electrodes_of

PENALTY = 10.0  # on moving away from the others' solution
_EDGES = (10.5, 14.0, 19.0, 24.0)


def tangent_features(aligned: np.ndarray, sfreq: float) -> np.ndarray:
    """Map aligned trials to their band covariances in the tangent space at the identity.

    The shape changes from (n_trials, n_channels, n_times) to (n_trials, n_features).
    """
    # Imagery takes about half a second of a four-second trial to set in.
    logs = log_covariances(split_bands(aligned[:, :, aligned.shape[2] // 8 :], sfreq, _EDGES))
    return upper(logs).reshape(len(aligned), -1)


def mean_of_group(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Map (n_trials, ...) to the mean of each session's trials, (n_sessions, ...)."""
    return np.array([values[groups == group].mean(axis=0) for group in range(groups.max() + 1)])


def centred_features(aligned: np.ndarray, sfreq: float, groups: np.ndarray) -> np.ndarray:
    """Return the tangent features, (n_trials, n_features), less the mean of their session."""
    features = tangent_features(aligned, sfreq)
    return features - mean_of_group(features, groups)[groups]


def pretrain_tangent(
    state: Pretraining, aligned: np.ndarray, y: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Fit the weights to the other subjects' trials, and to their mirror images if valid."""
    versions, labels = [aligned], [y]
    if state.label_pairs is not None:
        image = class_images(state.label_pairs, len(state.classes))
        versions.append(aligned[:, mirror_order(electrodes_of(state.preprocessor))])
        labels.append(image[y])
    features = np.concatenate(
        [centred_features(X, state.preprocessor.rate, groups) for X in versions]
    )
    prior = np.zeros((features.shape[1], len(state.classes)))
    return fit_towards(features, np.concatenate(labels), prior, 100.0)


def refit_tangent(calibration: Calibration, features: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Update a calibration's weights with more trials. The more it has seen, the less they move."""
    return fit_towards(features, y, calibration.tangent, PENALTY + calibration.n_trials / 10)


def fit_towards(
    features: np.ndarray, y: np.ndarray, prior: np.ndarray, penalty: float
) -> np.ndarray:
    """Fit logistic regression whose weights, (n_features, n_classes), shrink towards `prior`.

    scikit-learn's shrinks only towards zero.
    """
    targets = np.eye(prior.shape[1])[y]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(prior.shape)
        log_p = log_softmax(features @ (prior + change), axis=1)
        slope = features.T @ (np.exp(log_p) - targets) + 2 * penalty * change
        return penalty * flat @ flat - (targets * log_p).sum(), slope.ravel()

    solution = minimize(loss, np.zeros(prior.size), jac=True, method="L-BFGS-B")
    return prior + solution.x.reshape(prior.shape)
