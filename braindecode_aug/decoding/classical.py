"""Train a scikit-learn classifier on the trials and on transformed copies of them."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline

from .._core.arguments import derive_seed
from .._core.devices import seeded_torch
from .._core.estimator import TrialClassifierMixin
from .._core.trials import Trials
from ..models.band_power import BandPowerRatio
from ..preprocessing import Preprocessor, cut_windows
from .components import defaults_of
from .configuration import Configuration
from .ensemble import Voter
from .transforms import prepare_transforms, transformed_copies


def train_classifier(
    config: Configuration, preprocessor: Preprocessor, train: Trials, valid: Trials
) -> Voter:
    """Fit to the windows of the scaled trials `train`. There is no epoch to select on `valid`."""
    train, transforms = prepare_transforms(config, train)
    if transforms:
        n_copies = max(1, config.n_augmentation) * len(train)
        train = train.join(transformed_copies(transforms, train, n_copies, config.seed))
    if config.training.class_weight:  # Repeating trials works for any classifier, unlike weights.
        classes = [np.flatnonzero(train.labels == label) for label in preprocessor.classes]
        train = train[np.concatenate([np.resize(rows, max(map(len, classes))) for rows in classes])]
    classifier, n_times = _build(config, train), train.shape[2]
    window = (preprocessor.window or n_times, preprocessor.stride_for(n_times))
    X = cut_windows(torch.from_numpy(train.X), *window).double().numpy()
    rows = np.arange(len(train)).repeat(len(X) // len(train))
    y = np.unique(train.labels, return_inverse=True)[1][rows]
    names = np.asarray(train.event_names)[rows]
    voter = Voter(preprocessor, classifier, np.arange(len(preprocessor.classes)))
    with seeded_torch(config.seed), mne.use_log_level("error"):
        try:
            if _takes_trials(classifier):
                windows = Trials(X, y, train.info, event_names=names, tmin=train.tmin, unit=1.0)
                classifier.fit(windows, y)
            elif "info" in defaults_of(classifier.fit):
                classifier.fit(X, y, info=train.info)
            else:
                classifier.fit(X, y)
            return voter
        except ValueError as error:
            if "dim 3" not in str(error):
                raise
        classifier.fit(X.reshape(len(X), -1), y)
    return replace(voter, is_flat=True)


def _build(config: Configuration, trials: Trials) -> Any:
    """Make the unfitted classifier, with the arguments that it takes from the trials."""
    maker, settings = config.model.maker, config.model.settings
    facts: dict[str, Any] = {"sfreq": trials.sfreq, "ch_names": trials.ch_names}
    if hasattr(maker, "fit") and not isinstance(maker, type):
        classifier = clone(maker).set_params(**settings)
    else:
        taken = {name: value for name, value in facts.items() if name in defaults_of(maker)}
        if maker is BandPowerRatio:
            names = [name for _, name in sorted((trials.class_names or {}).items())]
            taken |= {"classes": names, "tmin": trials.tmin or 0.0}
        classifier = maker(**taken | settings)
    facts["random_state"] = derive_seed(config.seed)
    unset = {
        name: facts[setting]
        for name, value in classifier.get_params().items()
        if value is None and (setting := name.rpartition("__")[2]) in facts
    }
    return classifier.set_params(**unset)


def _takes_trials(estimator: Any) -> bool:
    """Return whether the trials go straight to one of this package's classifiers, as in a search."""
    if isinstance(estimator, Pipeline):
        return _takes_trials(estimator.steps[0][1])
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return _takes_trials(estimator.estimator)
    return isinstance(estimator, TrialClassifierMixin)
