"""Fit the adapter's members to a subject's labelled trials, all at once."""

from typing import Any

import numpy as np

from ..spatial.alignment import align, describe
from . import networks
from .sessions import mean_of_group, neighbours
from .state import Calibration, Pretraining
from .tangent import PENALTY, centre_by_group, fit_towards, tangent_features


def calibrate(
    state: Pretraining,
    signal: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    chain: list[Any] | None,
    device: str,
) -> Calibration:
    """Align the trials, and fit to them. Without a `chain`, no network is fine-tuned."""
    rate, n_trials = state.frontend.rate, len(y)
    if state.is_aligned:
        references = mean_of_group(describe(signal, rate), groups)
        # The next session will resemble the latest most, so later sessions get more weight.
        weights = np.bincount(groups) * 0.5 ** np.arange(len(references))[::-1]
        reference = np.average(references, axis=0, weights=weights)
        aligned = align(signal, rate, references[groups])
    else:
        reference, weights = state.reference, np.bincount(groups)
        aligned = align(signal, rate, reference)
    centres = mean_of_group(tangent_features(align(signal, rate, reference), rate), groups)
    features = centre_by_group(tangent_features(aligned, rate), groups)
    if state.is_aligned and groups.any():
        # A later session will be aligned by other sessions' trials, so train on that too.
        strange = align(signal, rate, references[neighbours(groups, None)])
        more = tangent_features(strange, rate)
        aligned, y = np.concatenate([aligned, strange]), np.tile(y, 2)
        features = np.concatenate([features, more - more.mean(axis=0)])
    tangent = fit_towards(features, y, state.tangent, PENALTY * len(y) / n_trials)
    finetuned = []
    if chain is not None:
        finetuned = [
            networks.finetune(state, chain, aligned, y, i, device)
            for i in range(len(state.networks))
        ]
    return Calibration(
        reference, np.average(centres, axis=0, weights=weights), tangent, finetuned, n_trials
    )
