"""The parts of scikit-learn's contract that all of the package's estimators keep in the same way."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import accuracy_score

from .labels import encode_labels
from .trials import check_trials, relabel_by_name


class TrialEstimatorMixin:
    """An estimator of three-dimensional trials, which may have been loaded from a file."""

    _fitted_attribute: ClassVar[str]
    lacking_: Sequence[str] = ()  # settings that the file which it was loaded from could not hold

    # MOABB attaches a method of its own, which cannot be unpickled, to an estimator without this one.
    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, self._fitted_attribute)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __sklearn_clone__(self) -> Self:
        """Clone it, such that the clone too refuses to train without the lacking settings."""
        new = BaseEstimator.__sklearn_clone__(self)
        if self.lacking_:
            new.lacking_ = self.lacking_
        return new

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.lacking_:
            vars(self)["lacking_"] = [other for other in self.lacking_ if other != name]
        super().__setattr__(name, value)


class TrialClassifierMixin(TrialEstimatorMixin):
    """A classifier that reads labels in `score` as it does in `fit`."""

    def predict(self: Any, X: Any) -> np.ndarray:
        """Predict labels.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
            As for :meth:`predict_proba`.

        Returns
        -------
        ndarray, shape (n_trials,)
        """
        index = self.predict_proba(X).argmax(axis=1)
        return self.classes_[index]

    def score(self: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the accuracy on labelled trials.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials.
        y : array-like, shape (n_trials,) | None
            The labels. None takes the event names of Epochs, or a dataset's targets. Classes that
            have names are matched to those of ``fit`` by name.
        sample_weight : array-like, shape (n_trials,) | None
            The weight of each trial.

        Returns
        -------
        float
        """
        predicted = self.predict(X)
        labels = relabel_by_name(check_trials(X, y, may_be_lazy=True), self._class_names()).labels
        if hasattr(self, "classes_") and not np.isin(labels, self.classes_).any():
            encode_labels(labels, self.classes_)  # Labels of another kind would all count as wrong.
        return float(accuracy_score(labels, predicted, sample_weight=sample_weight))

    def _class_names(self) -> dict[Any, str] | None:
        """Return the event name of each label at fit, if they were known."""
        return None


def refuse_lacking_settings(estimator: TrialEstimatorMixin, kind: str) -> None:
    """Raise an error if this `kind` of estimator was loaded without settings that training needs."""
    if estimator.lacking_:
        raise ValueError(
            f"The file that this {kind} came from could not hold its {', '.join(estimator.lacking_)}. "
            "To train again, pass them to load or to set_params."
        )
