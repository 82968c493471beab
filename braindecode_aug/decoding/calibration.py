"""Calibrate a decoder's probabilities by temperature scaling.

A model that is fitted to a few trials is overconfident, by an amount that depends on the person.
The temperature is estimated by cross-validating short fits on the training trials. It is regularised
towards a default, because few trials estimate it poorly.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.model_selection import StratifiedKFold

from .._core.trials import Trials
from .configuration import Configuration
from .ensemble import Voter, logits_of

N_FOLDS = 3
# A slope multiplies logits that have a standard deviation of 1 on a model's own training trials.
_SLOPES = np.geomspace(0.02, 10, 100)
_USUAL_SLOPE, _LOG_SLOPE_SD = 0.7, 0.5  # for two classes


def choose_temperature(
    config: Configuration,
    prepared: Trials,
    voters: list[Voter],
    train_model: Callable[[Configuration, Trials], list[Voter]],
) -> float:
    """Return the divisor for the logits of `voters`, which `train_model` has made from `prepared`."""
    _, y, counts = np.unique(prepared.labels, return_inverse=True, return_counts=True)
    held_out = np.zeros((len(y), len(counts)))  # Logits of zero leave the prior as it is.
    # Folds that are not shuffled show some of the drift that later trials will have.
    folds = StratifiedKFold(N_FOLDS).split(y, y) if counts.min() >= N_FOLDS else ()
    with warnings.catch_warnings(action="ignore"):  # The full fit has given them.
        for rows, test in folds:
            of_fold = train_model(_shortened(config), prepared[rows])
            logits = logits_of(of_fold, prepared.X).mean(axis=0)
            held_out[test] = logits[test] / _scale_of(logits[rows])
        return _scale_of(logits_of(voters, prepared.X).mean(axis=0)) / expected_slope(held_out, y)


def expected_slope(logits: np.ndarray, y: np.ndarray) -> float:
    """Return the posterior mean of the slope, given the scaled logits of held-out trials."""
    log_probabilities = log_softmax(_SLOPES[:, None, None] * logits, axis=2)
    log_likelihood = log_probabilities[:, np.arange(len(y)), y].sum(axis=1)
    usual = _USUAL_SLOPE * (2 / logits.shape[1]) ** 1.5  # 0.25, as chosen for four classes
    log_prior = -0.5 * (np.log(_SLOPES / usual) / _LOG_SLOPE_SD) ** 2
    return float(softmax(log_likelihood + log_prior) @ _SLOPES)


def _scale_of(logits: np.ndarray) -> float:
    return float((logits - logits.mean(axis=1, keepdims=True)).std()) or 1.0


def _shortened(config: Configuration) -> Configuration:
    """Divide the budget of one fit among the folds."""
    training = config.training
    budget = {
        "steps": training.steps and math.ceil(training.steps / N_FOLDS),
        "epochs": math.ceil(training.epochs / N_FOLDS),
        "warmup_epochs": training.warmup_epochs // N_FOLDS,
        "validation": 0.0,
        "vote_folds": 1,
    }
    return replace(config, training=training.model_copy(update=budget), is_verbose=False)
