"""Predictions of the adapter's ensemble members."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from . import networks
from .state import Calibration, Pretraining

MEMBERS = ("pretrained", "finetuned", "tangent")


def votes_of(
    members: Sequence[str],
    state: Pretraining,
    calibration: Calibration,
    aligned: np.ndarray,
    features: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each member's probabilities, of shape (n_trials, n_classes). `features` are centred."""
    votes = {}
    if "pretrained" in members:
        votes["pretrained"] = networks.probabilities(state.networks, aligned)
    if "finetuned" in members:
        votes["finetuned"] = networks.probabilities(calibration.networks or state.networks, aligned)
    if "tangent" in members:
        votes["tangent"] = softmax(features @ calibration.tangent, axis=1)
    return votes


def logits_of(probabilities: np.ndarray) -> np.ndarray:
    """Convert probabilities to logits."""
    return np.log(probabilities.clip(1e-30))


def mean_vote(votes: dict[str, np.ndarray], biases: dict[str, np.ndarray]) -> np.ndarray:
    """Average the members' probabilities, after adding any bias to their logits."""
    shifted = [
        softmax(logits_of(p) + biases[name], axis=1) if name in biases else p
        for name, p in votes.items()
    ]
    return np.mean(shifted, axis=0)
