"""Weight each trial's loss by its dominance, with a curriculum."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import mne
import numpy as np
import torch
from braindecode.augmentation import AugmentedDataLoader
from skorch.callbacks import Callback
from skorch.dataset import get_len

from .._core.arguments import Seed, check_number
from ..dominance.scores import check_scores, dominance_scores, starting_weights
from .checks import unwrapped
from .dataset import EncodedDataset, as_encoded, unmarked
from .loader import TrialLoader
from .loss import MixedCrossEntropyLoss


class DominanceWeighting(Callback):
    r"""Down-weight low-scoring trials early in training, and raise their weights gradually.

    When training begins it scores the training set. Each trial's loss is multiplied by its
    weight, which rises linearly to 1; the validation loss is never weighted. The mean
    weight is logged as ``mean_weight``.

    :class:`AugmentedEEGClassifier` needs nothing more. The stock ``EEGClassifier`` also needs
    ``iterator_train=TrialLoader`` and ``criterion=MixedCrossEntropyLoss``. In a loop of your own, pass
    it to the loader: ``TrialLoader(train_set, weighting=DominanceWeighting())``.

    A trial that starts at the weight :math:`s_i` has, in epoch :math:`e` of a ramp from :math:`e_0`
    to :math:`e_1`, and in a batch of :math:`n` [1]_:

    .. math::

        w_i = s_i + (1 - s_i) \operatorname{clip}\left(\frac{e - e_0}{e_1 - e_0}, 0, 1\right),
        \qquad L = \frac1n \sum_i w_i \, \ell_i

    Parameters
    ----------
    scorer : "autoencoder" | "covariance" | callable | array-like, shape (n_trials,)
        As for :func:`dominance_scores`. An array has a score for each row of the `X` given to
        ``fit``; a function gets the training set only.
    dominant_fraction : float
        Share of each class that has weight 1 from the start. The rest start at their score, so
        0 uses all scores as they are.
    ramp : (int, int) | None
        The last epoch at the starting weights and the first at weight 1, counted over the whole
        history, so that resumed training continues the ramp. None keeps the starting weights.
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
    >>> weighting.scores_.shape  # without the validation set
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

    def curriculum(self, dataset: Any) -> Callable[[int], np.ndarray]:
        """Score the training trials, for a loop of your own. :class:`TrialLoader` calls this.

        Parameters
        ----------
        dataset : torch.utils.data.Dataset
            Items ``(X, y, ...)``, with `X` of shape (n_channels, n_times).

        Returns
        -------
        callable
            Maps an epoch, counted from 0, to each trial's weight, of shape (n_trials,).
        """
        self.initialize()
        trials = as_encoded(dataset)
        trials = replace(trials, rows=np.arange(len(trials)))
        return self._curriculum(trials, len(trials), _torch_seed())

    def on_train_begin(self, net: Any, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        if sum(isinstance(callback, DominanceWeighting) for _, callback in net.callbacks_) > 1:
            raise ValueError("callbacks has more than one DominanceWeighting. Keep only one.")
        loader = net.iterator_train
        if loader is AugmentedDataLoader and hasattr(net, "signal_"):
            loader = TrialLoader  # AugmentedEEGClassifier replaces it.
        is_other_loader = isinstance(loader, type) and not issubclass(loader, TrialLoader)
        if is_other_loader or not isinstance(unwrapped(net.criterion_), MixedCrossEntropyLoss):
            raise ValueError(
                "DominanceWeighting needs a loader and a loss that carry weights. Set "
                "iterator_train=braindecode_aug.TrialLoader and "
                "criterion=braindecode_aug.MixedCrossEntropyLoss, or use AugmentedEEGClassifier."
            )
        is_epochs = isinstance(X, mne.BaseEpochs)
        n_rows = len(X) if is_epochs else get_len(X)
        sfreq = X.info["sfreq"] if is_epochs else getattr(net, "module__sfreq", None)
        self.is_first_fit_ = not net.history
        # Callbacks have no access to the loader, but skorch creates it next, with this setting.
        curriculum = partial(self._curriculum_by_history, net, n_rows, sfreq)
        net.iterator_train__weighting = SimpleNamespace(curriculum=curriculum)

    def on_epoch_begin(
        self, net: Any, dataset_train: Any = None, dataset_valid: Any = None, **kwargs: Any
    ) -> None:
        vars(net).pop("iterator_train__weighting", None)  # The loader has it now.

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        net.history.record("mean_weight", float(self.weights_.mean()))

    def on_train_end(self, net: Any, **kwargs: Any) -> None:
        vars(net).pop("iterator_train__weighting", None)
        n_epochs = len(net.history)
        if self.ramp is not None and self.is_first_fit_ and self.ramp[1] > n_epochs:
            end = "max_epochs is" if n_epochs == net.max_epochs else "training ended after epoch"
            warnings.warn(
                f"ramp ends at epoch {self.ramp[1]}, but {end} {n_epochs}, so this fit never gave "
                "low-scoring trials their full weight. Shorten ramp, or set it to None.",
                stacklevel=2,
            )

    def _curriculum_by_history(
        self, net: Any, n_rows: int, sfreq: float | None, trials: EncodedDataset
    ) -> Callable[[int], np.ndarray]:
        """Make the curriculum inside skorch, where the history and not the loader counts the epochs."""
        options = {"sfreq": sfreq, "device": net.device or "cpu", "verbose": bool(net.verbose)}
        seed = getattr(net, "seed_", _torch_seed())
        weights_in = self._curriculum(trials, n_rows, seed, **options)
        return lambda _: weights_in(len(net.history) - 1)

    def _curriculum(
        self, trials: EncodedDataset, n_rows: int, seed: int, **options: Any
    ) -> Callable[[int], np.ndarray]:
        """Score the trials, and return the function that maps an epoch to their weights.

        `n_rows` is the length of the user's X, to which an array of scores refers. `seed` and the
        `options` of `dominance_scores` come from the training run, and the callback's settings override them.
        """
        self.rows_, y = trials.rows.copy(), trials.y.numpy().ravel()
        if isinstance(self.scorer, str) or callable(self.scorer):
            self._update_scores(trials.in_memory(), seed, **options)
        else:
            self.scores_, self.scored_ = check_scores(self.scorer, n_rows)[trials.rows], None
        self.weights_ = starting_weights(self.scores_, y, self.dominant_fraction)
        return partial(self._weights_in, self.weights_)

    def _weights_in(self, start: np.ndarray, epoch: int) -> np.ndarray:
        self.weights_ = start + _progress(epoch + 1, self.ramp) * (1 - start)
        return self.weights_

    def _update_scores(
        self, trials: EncodedDataset, seed: int, sfreq: float | None = None, **options: Any
    ) -> None:
        """Run the scorer, unless the same trials have been scored with the same settings."""
        settings = (self.scorer, self.sfreq, self.random_state, self.scorer_options)
        if (digest := f"{trials.digest()} {settings}") != self.scored_:
            options |= self.scorer_options or {}
            sfreq = self.sfreq or (sfreq if trials.info is None else trials.info["sfreq"])
            random_state = seed if self.random_state is None else self.random_state
            X, y = unmarked(trials.X).clone(), trials.labels
            self.scores_ = dominance_scores(X, y, self.scorer, sfreq, random_state, **options)
            self.scored_ = digest


def _torch_seed() -> int:
    return torch.initial_seed() % 2**31  # Drawing a seed would change the training that follows.


def _progress(epoch: int, ramp: tuple[int, int] | None) -> float:
    """Return the fraction of the ramp that is complete in an epoch, which is counted from 1."""
    if ramp is None or epoch <= ramp[0]:
        return 0.0
    return 1.0 if epoch >= ramp[1] else (epoch - ramp[0]) / (ramp[1] - ramp[0])
