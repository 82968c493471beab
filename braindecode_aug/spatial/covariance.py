"""Band-limited covariances, their tangent space, and the one-versus-rest spatial filter of the CS-GAN paper.

With R₁ a class's mean covariance and R₂ that of the rest, P whitens R₁ + R₂ and B holds the
eigenvectors of P R₂ Pᵀ. The filters are the rows of BᵀP in which the class has most variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyriemann.geometry.mean import mean_logeuclid
from pyriemann.geometry.tangentspace import tangent_space

from .._core.filtering import Band, band_pass  # Pickles of 0.4.0 find band_pass here.


def covariances(X: np.ndarray, shrinkage: float = 1e-3) -> np.ndarray:
    """Return each trial's covariance, of shape (n_trials, n_channels, n_channels).

    A fraction of each trial's mean variance is added to the diagonal, which keeps the matrices
    invertible with flat channels and after re-referencing, whatever the unit.
    """
    centred = X - X.mean(axis=2, keepdims=True, dtype=np.float64)
    raw = centred @ centred.swapaxes(1, 2) / X.shape[2]
    level = np.trace(raw, axis1=1, axis2=2) / X.shape[1]
    level = np.where(level > 0, level, 1)  # A wholly flat trial has no scale of its own.
    return raw + shrinkage * level[:, None, None] * np.eye(X.shape[1])


def band_covariances(
    X: np.ndarray, bands: Sequence[Band], sfreq: float | None, shrinkage: float = 1e-3
) -> list[np.ndarray]:
    """Return the covariances in each band; without `sfreq`, those of the trials as they are."""
    if sfreq is None:
        return [covariances(X, shrinkage)]
    usable = [band for band in bands if band[0] < 0.48 * sfreq] or bands[:1]
    return [covariances(band_pass(X, band, sfreq), shrinkage) for band in usable]


def tangent_vectors(matrices: np.ndarray, reference: np.ndarray | None = None) -> np.ndarray:
    """Map covariances to vectors whose norm is their Riemannian distance from `reference`.

    The default reference is their log-Euclidean mean.
    """
    return tangent_space(matrices, mean_logeuclid(matrices) if reference is None else reference)


@dataclass(frozen=True)
class ClassFilter:
    """The one-versus-rest spatial filters of a class, and its covariance statistics."""

    filters: np.ndarray  # (n_components, n_channels): the leading rows of BᵀP
    eigenvalues: np.ndarray  # (n_components,): the class's share of each row's variance
    covariance: np.ndarray  # (n_channels, n_channels): R₁, with trace 1
    distance_mean: float  # of its trials' covariances from R₁
    distance_std: float


def components_for(n_channels: int) -> int:
    """Return the number of filters per class: the paper's four, or fewer with fewer than five channels."""
    return min(4, max(1, n_channels - 1))


def one_versus_rest(X: np.ndarray, y: np.ndarray) -> list[ClassFilter]:
    """Find each class's filter, in the order of the sorted labels.

    Directions without signal are left out of the whitening. Where the rank is lower than the
    number of rows, the remaining rows are zero.
    """
    products = X.astype(np.float64) @ X.swapaxes(1, 2)
    traces = np.trace(products, axis1=1, axis2=2)
    covariances = products / np.where(traces > 0, traces, 1)[:, None, None]
    n_components, class_filters = components_for(X.shape[1]), []
    for label in np.unique(y):
        class_mean = covariances[y == label].mean(axis=0)
        rest_mean = covariances[y != label].mean(axis=0)
        eigvals, eigvecs = np.linalg.eigh(class_mean + rest_mean)
        kept = eigvals > 1e-9 * eigvals.max()
        whitening = (eigvecs[:, kept] / np.sqrt(eigvals[kept])).T
        rest_eigvals, rotation = np.linalg.eigh(whitening @ rest_mean @ whitening.T)
        rows = (rotation.T @ whitening)[:n_components]
        # An eigenvector's sign is arbitrary; fixing it makes results repeat across libraries.
        rows *= np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]
        n_missing = n_components - len(rows)
        distances = np.linalg.norm(covariances[y == label] - class_mean, axis=(1, 2))
        class_eigvals = np.pad(1 - rest_eigvals[:n_components], (0, n_missing))
        rows = np.pad(rows, ((0, n_missing), (0, 0)))
        csp = ClassFilter(rows, class_eigvals, class_mean, distances.mean(), distances.std())
        class_filters.append(csp)
    return class_filters


def stacked_filters(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return all classes' filters, of shape (n_classes * n_components, n_channels)."""
    return np.concatenate([csp.filters for csp in one_versus_rest(X, y)])
