"""The predictions of the adapter's members, and their adaptation to a session's unlabelled trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from .._core.confidence import log_of
from ..spatial.alignment import align, band_log_covariances
from . import networks
from .state import Calibration, Pretraining
from .tangent import refit_tangent, tangent_features

MEMBERS = ("pretrained", "finetuned", "tangent")
PRIOR_TRIALS = 10  # The calibration counts as this many trials of a new session.
_MOST_KEPT = 500


@dataclass(frozen=True)
class Session:
    """The latest unlabelled trials, and the calibration adapted to them."""

    signal: np.ndarray
    calibration: Calibration
    biases: dict[str, np.ndarray]  # of each member's logits


def votes_of(
    members: Sequence[str],
    state: Pretraining,
    calibration: Calibration,
    aligned: np.ndarray,
    features: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each member's probabilities, of shape (n_trials, n_classes). `features` are centred."""
    trained = {"pretrained": state.networks, "finetuned": calibration.networks or state.networks}
    votes = {
        name: networks.probabilities(trained[name], aligned) for name in trained if name in members
    }
    if "tangent" in members:
        votes["tangent"] = softmax(features @ calibration.tangent, axis=1)
    return votes


def mean_vote(votes: dict[str, np.ndarray], biases: dict[str, np.ndarray]) -> np.ndarray:
    """Average the members' probabilities, after adding any bias to their logits."""
    shifted = [
        softmax(log_of(p) + biases[name], axis=1) if name in biases else p
        for name, p in votes.items()
    ]
    return np.mean(shifted, axis=0)


def adapt(state: Pretraining, calibration: Calibration, signal: np.ndarray) -> Session:
    """Align a session by its own trials, and refit the linear member to the predictions."""
    signal, rate = signal[-_MOST_KEPT:], state.preprocessor.rate
    # The session's own mean outweighs the calibration's after some dozens of trials.
    n_prior = PRIOR_TRIALS if calibration.n_trials else 1
    own = len(signal) ** 2 / (len(signal) ** 2 + n_prior**2)
    reference = (
        own * band_log_covariances(signal, rate).mean(axis=0) + (1 - own) * calibration.reference
    )
    aligned = align(signal, rate, reference)
    features = tangent_features(aligned, rate)
    centre = own * features.mean(axis=0) + (1 - own) * calibration.centre
    adapted = replace(calibration, reference=reference, centre=centre)
    after, biases = votes_of(MEMBERS, state, adapted, aligned, features - centre), {}
    if calibration.n_trials:  # Without calibration, the logit bias comes from other subjects.
        as_calibrated = align(signal, rate, calibration.reference)
        centred = tangent_features(as_calibrated, rate) - calibration.centre
        before = votes_of(MEMBERS, state, calibration, as_calibrated, centred)
        biases = {name: _bias_to_keep(before[name], after[name]) for name in after}
    pseudo_labels = mean_vote(after, biases).argmax(axis=1)
    tangent = refit_tangent(calibration, features - centre, pseudo_labels)
    return Session(signal, replace(adapted, tangent=tangent), biases)


def _bias_to_keep(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the part of the earlier logit bias that class imbalance may explain.

    Aligning a session by its own trials balances its predictions, even if one class is more
    frequent. Half of a small bias is therefore restored. A bias larger than the standard deviation
    of the logits is attributed to drift.
    """
    old, new = (
        logits - logits.mean(axis=1, keepdims=True) for logits in map(log_of, (before, after))
    )
    shift = (old - new).mean(axis=0)
    size = np.sum(shift**2) / (new.var(axis=0).sum() + 1e-12)
    return 0.5 * shift * np.exp(-size / (2 * 1.2**2))
