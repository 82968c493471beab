"""Group labelled trials into sessions, align those, and fit the adapter's members to them."""

from typing import Any

import numpy as np

from ..spatial.alignment import align, band_log_covariances
from . import networks
from .state import Calibration, Pretraining
from .tangent import PENALTY, centred_features, fit_towards, mean_of_group, tangent_features

_BLOCK = 60  # trials; about ten minutes of recording


def calibrate(
    state: Pretraining,
    signal: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    chain: list[Any] | None,
    device: str,
) -> Calibration:
    """Align the calibration trials, and fit the members to them.

    `signal` has shape (n_trials, n_channels, n_times). `y` and `groups`, of shape (n_trials,), hold the
    class indices and the session numbers. Without a `chain` of transforms, no network is fine-tuned.
    """
    rate, n_trials = state.preprocessor.rate, len(y)
    if state.is_aligned:
        references = mean_of_group(band_log_covariances(signal, rate), groups)
        # The next session will resemble the latest most, so later sessions get more weight.
        weights = np.bincount(groups) * 0.5 ** np.arange(len(references))[::-1]
        reference = np.average(references, axis=0, weights=weights)
        aligned = align(signal, rate, references[groups])
    else:
        reference, weights = state.reference, np.bincount(groups)
        aligned = align(signal, rate, reference)
    centres = mean_of_group(tangent_features(align(signal, rate, reference), rate), groups)
    features = centred_features(aligned, rate, groups)
    if state.is_aligned and groups.any():
        # A later session will be aligned by other sessions' trials, so train on that too.
        cross_aligned = align(signal, rate, references[neighbours(groups, None)])
        more = tangent_features(cross_aligned, rate)
        aligned, y = np.concatenate([aligned, cross_aligned]), np.tile(y, 2)
        features = np.concatenate([features, more - more.mean(axis=0)])
    tangent = fit_towards(features, y, state.tangent, PENALTY * len(y) / n_trials)
    trials = networks.as_trials(state, aligned, y)
    finetuned = [] if chain is None else networks.finetune(state, chain, trials, device)
    centre = np.average(centres, axis=0, weights=weights)
    return Calibration(reference, centre, tangent, finetuned, n_trials)


def session_groups(
    y: np.ndarray, subjects: np.ndarray | None, sessions: np.ndarray | None
) -> np.ndarray:
    """Give each subject's sessions numbers, in the order in which they appear.

    Where sessions are not given, blocks of consecutive trials stand in for them, unless the
    trials are so sorted that a block would not hold the classes evenly.
    """
    groups = np.empty(len(y), dtype=int)
    subjects = np.zeros(len(y)) if subjects is None else subjects
    n_groups = 0
    for subject in dict.fromkeys(subjects.tolist()):
        rows = np.flatnonzero(subjects == subject)
        if sessions is None:
            parts = np.array_split(rows, max(1, len(rows) // _BLOCK))
            parts = parts if all(_is_even(y[part], y[rows]) for part in parts) else [rows]
        else:
            parts = [
                rows[sessions[rows] == name] for name in dict.fromkeys(sessions[rows].tolist())
            ]
        for part in parts:
            groups[part], n_groups = n_groups, n_groups + 1
    return groups


def _is_even(part: np.ndarray, whole: np.ndarray) -> bool:
    return all(np.mean(part == label) > np.mean(whole == label) / 2 for label in np.unique(whole))


def neighbours(groups: np.ndarray, subjects: np.ndarray | None) -> np.ndarray:
    """Return for each trial another session of its subject, or its own if there is no other."""
    others = groups.copy()
    subjects = np.zeros(len(groups)) if subjects is None else subjects
    for subject in np.unique(subjects):
        rows = np.flatnonzero(subjects == subject)
        first, count = groups[rows].min(), len(np.unique(groups[rows]))
        shifts = 1 + np.arange(len(rows)) % max(1, count - 1)
        others[rows] = first + (groups[rows] - first + shifts) % count
    return others
