"""One score per trial, and the weights that follow from the scores."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_distances_chunked
from sklearn.model_selection import RepeatedStratifiedKFold

from .._core.arguments import Seed, check_choice, check_number, check_seed
from .._core.devices import resolve_device
from .._core.labels import check_classes
from .._core.trials import check_trials
from ..spatial.covariance import band_covariances, tangent_vectors
from .autoencoder import class_densities, encode, representative_values

_BANDS = ((8.0, 10.5), (10.5, 13.0), (13.0, 18.0), (18.0, 24.0), (24.0, 30.0))


def agreement_scores(X: np.ndarray, y: np.ndarray, sfreq: float | None, seed: int) -> np.ndarray:
    """Multiply each trial's out-of-fold label probability by how typical the trial is.

    Maps (n_trials, n_channels, n_times) to (n_trials,).
    """
    # Imagery takes about half a second of a four-second trial to set in.
    X = X[:, :, X.shape[2] // 8 :]
    features = np.hstack([tangent_vectors(band) for band in band_covariances(X, _BANDS, sfreq)])
    typicality = _typicality(features)
    return _out_of_fold_probability(features, y, typicality, seed) * typicality


def _typicality(features: np.ndarray) -> np.ndarray:
    """Score about 1 for a typical trial, and 0.5 for one three robust deviations farther out.

    The distance is the radius that contains a quarter of the trials. A whole session that differs
    is thus not suspect, while a few similar artefacts are. Maps (n_trials, n_features) to (n_trials,).
    """
    chunks = pairwise_distances_chunked(features, working_memory=64)
    distance = np.concatenate(
        [np.quantile(chunk, 0.25, axis=1, method="higher") for chunk in chunks]
    )
    centre = np.median(distance)
    spread = max(1.4826 * np.median(np.abs(distance - centre)), 0.05 * centre, 1e-12)
    return expit(2 * (3 - (distance - centre) / spread))


def _out_of_fold_probability(
    features: np.ndarray, y: np.ndarray, sample_weight: np.ndarray, seed: int
) -> np.ndarray:
    """Return the cross-validated probability of each trial's label, of shape (n_trials,)."""
    # The features have rank at most n_trials. Projecting them on their principal components
    # reduces the cost with many channels, and does not change the result.
    left, singular, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    features = left * singular
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    folds = RepeatedStratifiedKFold(n_splits=min(10, counts.min()), n_repeats=3, random_state=seed)
    total = np.zeros(len(y))
    for train, test in folds.split(features, codes):
        model = LogisticRegression(C=0.1, class_weight="balanced", max_iter=500)
        model.fit(features[train], codes[train], np.maximum(sample_weight[train], 1e-6))
        total[test] += model.predict_proba(features[test])[np.arange(len(test)), codes[test]]
    return total / folds.n_repeats


def dominance_scores(
    X: Any,
    y: Any = None,
    scorer: str | Callable[[np.ndarray, np.ndarray], Any] | Any = "autoencoder",
    sfreq: float | None = None,
    random_state: Seed = None,
    *,
    n_epochs: int = 500,
    bandwidth: float = 3.0,
    device: str = "cpu",
    verbose: bool = True,
) -> np.ndarray:
    r"""Score each trial; a low score marks it as suspect.

    The autoencoder's score [1]_ is a density among the :math:`n` trials of the class, averaged
    over the :math:`P` positions of the code :math:`v`, with the bandwidth :math:`h`:

    .. math::

        s_i = \frac{1}{P n h \sqrt{2 \pi}} \sum_{p, j}
        \exp\left(-\frac{(v_{ip} - v_{jp})^2}{2 h^2}\right)

    Parameters
    ----------
    X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
        Training trials, in any unit.
    y : array-like, shape (n_trials,) | None
        The labels. None takes a dataset's targets, or the event names of Epochs.
    scorer : "autoencoder" | "covariance" | callable | array-like, shape (n_trials,)
        "autoencoder" is the paper's: how dense a trial's code lies among those of its class. It
        finds unusual signals, but not wrong labels. "covariance" finds both: it is the
        probability that a classifier of band covariances, trained on other trials, gives to the
        trial's label, lowered for a trial far from all others. A function of ``(X, y)`` or an
        array gives your own scores, from 0 to 1.
    sfreq : float | None
        Sampling rate in Hz, for the bands of "covariance"; Epochs bring their own. Without it
        the trials are used unfiltered.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the autoencoder, or of the folds.
    n_epochs : int
        Training epochs of the autoencoder.
    bandwidth : float
        Bandwidth of its Gaussian densities, for standardised trials.
    device : str
        Where it trains: "cpu", "cuda", "mps" or "auto".
    verbose : bool
        Whether it shows progress.

    Returns
    -------
    ndarray, shape (n_trials,)
        Scores from 0 to 1. Being densities, the autoencoder's stay under 0.4 / `bandwidth`.

    See Also
    --------
    DominanceWeighting : Weights each trial's loss by its score.

    Notes
    -----
    The kernel keeps the square, which the paper's equations 4 and 7 drop. Each channel is
    standardised first, since a fixed bandwidth means nothing without a scale.

    References
    ----------
    .. [1] B.-H. Lee, B.-H. Kwon and S.-W. Lee, "Sample Dominance Aware Framework via Non-Parametric
           Estimation for Spontaneous Brain-Computer Interface", arXiv preprint, 2023.
           https://arxiv.org/abs/2311.07079

    Examples
    --------
    >>> dominance_scores(simulate_epochs(n_trials=20), scorer="covariance").shape
    (20,)
    """
    trials = check_trials(X, y)
    labels = trials.labels
    if not isinstance(scorer, str):
        return check_scores(scorer(trials.X, labels) if callable(scorer) else scorer, len(labels))
    check_choice("scorer", scorer, ("autoencoder", "covariance"))
    seed = check_seed(random_state)
    if scorer == "covariance":
        check_classes(labels, 'scorer="covariance"', min_trials=2)
        if sfreq is not None:
            check_number("sfreq", sfreq, 1)
        return agreement_scores(trials.X, labels, sfreq or trials.sfreq, seed)
    check_number("n_epochs", n_epochs, 1, whole=True)
    check_number("bandwidth", bandwidth, 0.4)
    check_classes(labels, 'scorer="autoencoder"', min_trials=2, min_classes=1)
    codes = encode(trials.X, n_epochs, resolve_device(device), seed, verbose)
    return class_densities(representative_values(codes, bandwidth), labels, bandwidth)


def check_scores(values: Any, n_trials: int) -> np.ndarray:
    """Require one score from 0 to 1 for each trial."""
    scores = np.array(values, dtype=np.float64)
    if scores.shape != (n_trials,):
        raise ValueError(
            f"scorer must give one score for each of the {n_trials} trials, got shape "
            f"{scores.shape}. In cross-validation, pass a function of (X, y) and not an array."
        )
    if (bad := ~((scores >= 0) & (scores <= 1))).any():
        raise ValueError(
            f"Scores must be from 0 to 1, but trial {bad.argmax()} has {scores[bad][0]}."
        )
    return scores


def starting_weights(scores: np.ndarray, y: np.ndarray, dominant_fraction: float) -> np.ndarray:
    """Give weight 1 to the best `dominant_fraction` of each class, and the rest their score.

    Trials that tie across the boundary all keep their score. All arrays have shape (n_trials,).
    """
    weights = np.ones(len(scores))
    for label in np.unique(y):
        in_class = y == label
        if n_suspect := round((1 - dominant_fraction) * in_class.sum()):
            suspect = in_class & (scores <= np.sort(scores[in_class])[n_suspect - 1])
            weights[suspect] = scores[suspect]
    return weights
