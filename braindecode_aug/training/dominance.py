"""Weight each trial's loss by its dominance, with a curriculum."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import mne
import numpy as np
import torch
from skorch.callbacks import Callback
from skorch.dataset import get_len

from .._core.arguments import Seed, check_number
from ..dominance.scores import check_scores, dominance_scores, starting_weights
from .dataset import EncodedDataset
from .loader import loaders_of, set_weights, trials_of
from .loss import MixedCrossEntropyLoss


class DominanceWeighting(Callback):
    r"""Hold suspect trials back early in training, and let them in gradually.

    When training begins it scores the training part. Each trial's loss is multiplied by its
    weight, which rises in a straight line to 1; the validation loss is never weighted. The mean
    weight is logged as ``mean_weight``.

    :class:`AugmentedEEGClassifier` needs nothing more. The stock ``EEGClassifier`` also needs
    ``iterator_train=TrialLoader`` and ``criterion=MixedCrossEntropyLoss``.

    A trial that starts at the weight :math:`s_i` has, in epoch :math:`e` of a ramp from :math:`e_0`
    to :math:`e_1`, and in a batch of :math:`n` [1]_:

    .. math::

        w_i = s_i + (1 - s_i) \operatorname{clip}\left(\frac{e - e_0}{e_1 - e_0}, 0, 1\right),
        \qquad L = \frac1n \sum_i w_i \, \ell_i

    Parameters
    ----------
    scorer : "autoencoder" | "covariance" | callable | array-like, shape (n_trials,)
        As for :func:`dominance_scores`. An array has a score for each row of the `X` given to
        ``fit``; a function gets the training part only.
    dominant_fraction : float
        Share of each class that has weight 1 from the start. The rest start at their score, so
        0 uses all scores as they are.
    ramp : (int, int) | None
        The last epoch at the starting weights and the first at weight 1, counted over the whole
        history, so that resumed training continues the ramp. None holds the weights down.
    sfreq : float | None
        Sampling rate in Hz, for the "covariance" scorer on arrays.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the scorer. None follows the classifier's seed, or else PyTorch's.
    scorer_options : dict | None
        Further arguments of :func:`dominance_scores`, such as ``{"n_epochs": 100}``.

    Attributes
    ----------
    scores_ : ndarray, shape (n_training_trials,)
        The score of each training trial.
    rows_ : ndarray, shape (n_training_trials,)
        The row of `X` that each score belongs to.
    weights_ : ndarray, shape (n_training_trials,)
        The weights of the latest epoch.

    See Also
    --------
    dominance_scores : Computes the scores without training.

    References
    ----------
    .. [1] B.-H. Lee, B.-H. Kwon and S.-W. Lee, "Sample Dominance Aware Framework via Non-Parametric
           Estimation for Spontaneous Brain-Computer Interface", arXiv preprint, 2023.
           https://arxiv.org/abs/2311.07079

    Examples
    --------
    >>> weighting = DominanceWeighting.for_wrong_labels()
    >>> classifier = AugmentedEEGClassifier(
    ...     "MShallowConvNet", callbacks=[weighting], max_epochs=1, verbose=0
    ... ).fit(simulate_epochs(n_trials=20))
    >>> weighting.scores_.shape  # without the validation part
    (16,)
    """

    def __init__(
        self,
        scorer: Any = "autoencoder",
        dominant_fraction: float = 0.9,
        ramp: tuple[int, int] | None = (50, 150),
        *,
        sfreq: float | None = None,
        random_state: Seed = None,
        scorer_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.scorer = scorer
        self.dominant_fraction = dominant_fraction
        self.ramp = ramp
        self.sfreq = sfreq
        self.random_state = random_state
        self.scorer_options = scorer_options

    @classmethod
    def for_wrong_labels(cls, **settings: Any) -> Self:
        """Make the weighting for labels that may be wrong; in studies, ``wrong-labels``.

        It uses the covariance scorer, and keeps the low weights of the worse half of each class.

        Parameters
        ----------
        **settings
            Further arguments of the class, such as ``sfreq``.

        Returns
        -------
        DominanceWeighting
        """
        return cls(**{"scorer": "covariance", "dominant_fraction": 0.5, "ramp": None, **settings})

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"DominanceWeighting({settings})"

    def initialize(self) -> Self:
        check_number("dominant_fraction", self.dominant_fraction, 0, 1)
        if self.ramp is not None:
            if np.shape(self.ramp) != (2,):
                raise ValueError(f"ramp must be (start, end) or None, got {self.ramp!r}.")
            check_number("The start of ramp", self.ramp[0], 0)
            check_number("The end of ramp", self.ramp[1], self.ramp[0])
        self.scored_: str | None = None
        return self

    def on_train_begin(self, net: Any, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        if sum(isinstance(callback, DominanceWeighting) for _, callback in net.callbacks_) > 1:
            raise ValueError("callbacks has two DominanceWeighting, but a trial has one weight.")
        if self.ramp is not None and not net.history and self.ramp[1] > net.max_epochs:
            warnings.warn(
                f"ramp ends at epoch {self.ramp[1]}, but max_epochs is {net.max_epochs}, so this "
                "fit never gives suspect trials their full weight. Shorten ramp, or set it to None.",
                stacklevel=2,
            )
        is_epochs = isinstance(X, mne.BaseEpochs)
        self.n_rows_ = len(X) if is_epochs else get_len(X)
        self.sfreq_ = X.info["sfreq"] if is_epochs else getattr(net, "module__sfreq", None)
        self.is_current_ = False

    def on_epoch_begin(
        self, net: Any, dataset_train: Any = None, dataset_valid: Any = None, **kwargs: Any
    ) -> None:
        loaders = loaders_of(dataset_train)
        criterion = getattr(net.criterion_, "_orig_mod", net.criterion_)
        if not loaders or not isinstance(criterion, MixedCrossEntropyLoss):
            raise ValueError(
                "DominanceWeighting needs a loader and a loss that carry weights. Set "
                "iterator_train=braindecode_aug.TrialLoader and "
                "criterion=braindecode_aug.MixedCrossEntropyLoss, or use AugmentedEEGClassifier."
            )
        trials = trials_of(loaders[0])
        if not self.is_current_:
            self._update_scores(net, trials)
        self.is_current_ = True
        start = starting_weights(self.scores_, trials.y.numpy().ravel(), self.dominant_fraction)
        self.weights_ = start + _progress(len(net.history), self.ramp) * (1 - start)
        for loader in loaders:
            set_weights(loader, self.weights_)
        net.history.record("mean_weight", float(self.weights_.mean()))

    def _update_scores(self, net: Any, trials: EncodedDataset) -> None:
        """Score the trials, unless these very ones have been scored with these settings."""
        self.rows_ = trials.rows.copy()
        if not isinstance(self.scorer, str) and not callable(self.scorer):
            self.scores_, self.scored_ = check_scores(self.scorer, self.n_rows_)[trials.rows], None
            return
        trials = trials.in_memory()
        settings = (self.scorer, self.sfreq, self.random_state, self.scorer_options)
        if (digest := f"{trials.digest()} {settings}") != self.scored_:
            self.scores_, self.scored_ = self._score(net, trials), digest

    def _score(self, net: Any, trials: EncodedDataset) -> np.ndarray:
        seed = self.random_state
        if seed is None:
            # Drawing a seed would change the training that follows.
            seed = getattr(net, "seed_", torch.initial_seed() % 2**31)
        options = {
            "device": net.device or "cpu",
            "verbose": bool(net.verbose),
            **(self.scorer_options or {}),
        }
        known = self.sfreq_ if trials.info is None else trials.info["sfreq"]
        sfreq = self.sfreq or known
        return dominance_scores(
            trials.X.clone(), trials.labels, self.scorer, sfreq, seed, **options
        )


def _progress(epoch: int, ramp: tuple[int, int] | None) -> float:
    if ramp is None or epoch <= ramp[0]:
        return 0.0
    return 1.0 if epoch >= ramp[1] else (epoch - ramp[0]) / (ramp[1] - ramp[0])
