"""Metrics of the similarity between generated and real trials."""

from typing import Any

import mne
import numpy as np
import pandas as pd
from pyriemann.geometry.distance import distance_riemann
from scipy.signal import welch
from sklearn.preprocessing import normalize

from .._core.labels import check_classes, encode_labels
from .._core.trials import Trials, check_trials, match_channels
from .._core.units import amplitude, unit_factor
from ..models.classical import csp_lda
from ..spatial.covariance import covariances


def fidelity_table(
    X_real: Any,
    y_real: Any,
    X_generated: Any,
    y_generated: Any,
    X_test: Any = None,
    y_test: Any = None,
    *,
    sfreq: float | None = None,
    band: tuple[float, float] = (8.0, 30.0),
) -> pd.DataFrame:
    """Compare generated trials with the real ones that they were made from.

    Parameters
    ----------
    X_real : array-like | mne.Epochs, shape (n_real, n_channels, n_times)
        The trials that the generator learned from.
    y_real : array-like, shape (n_real,) | None
        Their labels. None takes the event names of Epochs, here and below.
    X_generated : array-like | mne.Epochs, shape (n_generated, n_channels, n_times)
        The generated trials.
    y_generated : array-like, shape (n_generated,) | None
        Their labels.
    X_test : array-like | mne.Epochs, shape (n_test, n_channels, n_times) | None
        Real trials that the generator has not seen.
    y_test : array-like, shape (n_test,) | None
        Their labels.
    sfreq : float | None
        Sampling rate in Hz, unless `X_real` is Epochs.
    band : (float, float)
        Frequencies over which spectra are compared.

    Returns
    -------
    pandas.DataFrame
        The column ``generated`` and, given test trials, ``real`` as a baseline: the same
        figures for the test trials, and the accuracy of training on the real ones. The rows:

        - ``spectral_distance_db``: absolute difference between class-mean spectra, averaged over
          classes, channels and `band`.
        - ``covariance_distance``: Riemannian distance between class-mean covariances, averaged
          over classes.
        - ``nearest_real_mean``, ``nearest_real_max``: a trial's absolute correlation with the
          most similar real training trial. Near 1 means a copy.
        - ``nearest_other_mean``: the same with the most similar other trial of its own set.
          Near 1 means that the generator has mode collapse.
        - ``accuracy``: on the test trials, of CSP + LDA trained on the generated trials alone.
    """
    real = check_trials(X_real, y_real, name="X_real", y_name="y_real")
    check_classes(real.labels, "fidelity_table", min_classes=1)
    if (sfreq := sfreq or real.sfreq) is None:
        raise ValueError("sfreq is required, unless X_real is Epochs.")
    generated = _read_like(real, X_generated, y_generated, "generated")
    columns = {"generated": _similarity_metrics(real, generated, sfreq, band)}
    if X_test is not None:
        test = _read_like(real, X_test, y_test, "test")
        columns["real"] = _similarity_metrics(real, test, sfreq, band)
        with mne.use_log_level("error"):
            for name, train in (("generated", generated), ("real", real)):
                classifier = csp_lda().fit(train.X, train.labels)
                columns[name]["accuracy"] = classifier.score(test.X, test.labels)
    return pd.DataFrame(columns)


def _read_like(real: Trials, X: Any, y: Any, role: str) -> Trials:
    """Validate trials, and convert them to the channel order and the unit of `real`."""
    trials = check_trials(X, y, name=f"X_{role}", y_name=f"y_{role}")
    data = match_channels(trials, real.X.shape[1], real.ch_names, f"X_{role}").astype(np.float64)
    if data.shape[2] != real.X.shape[2]:
        raise ValueError(
            f"X_{role} has {data.shape[2]} samples per trial, but X_real has {real.X.shape[2]}."
        )
    encode_labels(trials.labels, np.unique(real.labels), f"y_{role}")
    data *= unit_factor(amplitude(data), amplitude(real.X))
    return Trials(data, trials.labels)


def _similarity_metrics(
    real: Trials, other: Trials, sfreq: float, band: tuple[float, float]
) -> dict[str, float]:
    segment_length = min(real.X.shape[2], round(sfreq))
    spectral, spatial = [], []
    for label in np.unique(other.labels):
        pair = [trials.X[trials.labels == label].astype(np.float64) for trials in (real, other)]
        freqs, power = welch(np.concatenate(pair), sfreq, nperseg=segment_length)
        if not (in_band := (freqs >= band[0]) & (freqs <= band[1])).any():
            raise ValueError(f"band is {band}, but the spectra run from 0 to {freqs[-1]:g} Hz.")
        spectra = [part[..., in_band].mean(axis=0) for part in np.split(power, [len(pair[0])])]
        floor = 1e-9 * spectra[0].max()  # for flat channels
        spectral.append(np.abs(10 * np.log10((spectra[1] + floor) / (spectra[0] + floor))).mean())
        spatial.append(distance_riemann(*(covariances(X).mean(axis=0) for X in pair)))
    real_rows, other_rows = _normalised_rows(real.X), _normalised_rows(other.X)
    to_real = np.abs(other_rows @ real_rows.T).max(axis=1)
    to_other = np.abs(other_rows @ other_rows.T)
    np.fill_diagonal(to_other, 0)
    return {
        "spectral_distance_db": float(np.mean(spectral)),
        "covariance_distance": float(np.mean(spatial)),
        "nearest_real_mean": float(to_real.mean()),
        "nearest_real_max": float(to_real.max()),
        "nearest_other_mean": float(to_other.max(axis=1).mean()),
    }


def _normalised_rows(X: np.ndarray) -> np.ndarray:
    """Centre and flatten trials to rows of norm 1, of shape (n_trials, n_channels * n_times)."""
    return normalize((X - X.mean(axis=2, keepdims=True)).reshape(len(X), -1).astype(np.float64))
