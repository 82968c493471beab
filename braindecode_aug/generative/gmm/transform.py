"""Augmentation by Gaussian-mixture microstates."""

from typing import Any

import numpy as np
import torch
from sklearn.mixture import GaussianMixture
from torch import Tensor

from ..._core.arguments import Seed, check_choice, check_number, derive_seed
from ...transforms.batch import Batch
from ..base import LearningTransform, check_fitted
from . import microstates

_SAVED_TENSORS = ("weights", "means", "variances", "trials", "codes")


class GMMAugmentation(LearningTransform):
    r"""Replace one channel of a trial with its reconstruction from Gaussian microstates.

    A mixture is fitted to each class, with the scalp pattern at one time point as a sample. A
    trial's features, posterior times component weight, are exchanged with those of a training
    trial of its class wherever the two correlate. One random channel is then rebuilt from the
    features and one draw from each component. The label stays.

    :meth:`sample` does this to training trials picked at random, so the fitted object, and a
    file that it is saved to, **contain the training trials**.

    With weights :math:`\pi_k`, means :math:`\mu_k` and variances :math:`\sigma_k^2`, the features
    and the rebuilt channel :math:`c` are [1]_:

    .. math::

        f_k(t) = \pi_k \, p(k \mid X(t)), \qquad
        \tilde X_c(t) = \sum_k f_k(t) \, z_k, \quad z_k \sim \mathcal N(\mu_{kc}, \sigma_{kc}^2)

    Parameters
    ----------
    probability : float
        Chance that a trial has a channel replaced.
    n_components : int
        Microstates of each class. Each has a diagonal covariance.
    threshold : float
        Correlation above which features are exchanged.
    exchange : "time-points" | "components"
        What is compared and exchanged. The paper's text exchanges time points; its authors'
        code exchanges whole components, which on real EEG hardly ever correlate that well.
    reconstruction : "rescaled" | "literal"
        "literal" is the paper's product of features and draws, which is so small that it nearly
        zeroes the channel. "rescaled" normalises each time point's features and restores the
        channel's mean and standard deviation.
    sfreq : float | None
        Sampling rate in Hz, for the statistics of an array. Without any, their unit of time is
        one sample.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the mixtures and of the draws.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit.
    maps_ : ndarray, shape (n_classes, n_components, n_channels)
        Each microstate's mean scalp pattern, in the unit of the trials.
    labels_ : ndarray, shape (n_trials,)
        The label of each training trial, whose class's microstates its statistics refer to.
    duration_ : ndarray, shape (n_trials, n_components)
        Mean length of a visit to each microstate, in seconds; 0 if there is none.
    occurrence_ : ndarray, shape (n_trials, n_components)
        Visits per second.
    coverage_ : ndarray, shape (n_trials, n_components)
        Fraction of the time spent in each microstate.
    exchanged_share_ : float
        Fraction of the features that are exchanged between each training trial and the next of
        its class.

    See Also
    --------
    fidelity_table : Compares generated trials with real ones.

    References
    ----------
    .. [1] C. Liao, S. Zhao, X. Wang, J. Zhang, Y. Liao and X. Wu, "EEG Data Augmentation Method
           Based on the Gaussian Mixture Model", Preprints.org, 2025.
           https://doi.org/10.20944/preprints202501.1667.v1

    Examples
    --------
    >>> gmm = GMMAugmentation(n_components=4).fit(simulate_epochs(n_trials=10))
    >>> gmm.sample(["left_hand", "right_hand"]).shape
    (2, 9, 500)
    """

    def __init__(
        self,
        probability: float = 0.5,
        n_components: int = 10,
        threshold: float = 0.8,
        exchange: str = "time-points",
        reconstruction: str = "rescaled",
        sfreq: float | None = None,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, random_state)
        check_number("n_components", n_components, 2, whole=True)
        check_number("threshold", threshold, -1, 1)
        check_choice("exchange", exchange, ("time-points", "components"))
        check_choice("reconstruction", reconstruction, ("rescaled", "literal"))
        if sfreq is not None:
            check_number("sfreq", sfreq, 1)
        self.n_components = n_components
        self.threshold = threshold
        self.exchange = exchange
        self.reconstruction = reconstruction
        self.sfreq = sfreq

    @property
    def maps_(self) -> np.ndarray:
        check_fitted(self)
        return self._tensors["means"].numpy() * self.spread_ + self.centre_

    @property
    def labels_(self) -> np.ndarray:
        check_fitted(self)
        return self.classes_[self._tensors["codes"].numpy()]

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        if (n_points := self.class_counts_.min() * X.shape[2]) < self.n_components:
            raise ValueError(
                f"n_components is {self.n_components}, but a class has only {n_points} time points."
            )
        mixtures = [
            GaussianMixture(
                self.n_components,
                covariance_type="diag",
                reg_covar=1e-4,
                random_state=derive_seed(self.seed, code),
            ).fit(X[y == code].swapaxes(1, 2).reshape(-1, X.shape[1]))
            for code in range(len(self.class_counts_))
        ]
        learned = {
            "weights": [mixture.weights_ for mixture in mixtures],
            "means": [mixture.means_ for mixture in mixtures],
            "variances": [mixture.covariances_ for mixture in mixtures],
            "trials": X,
        }
        state = {name: np.array(values, dtype=np.float32) for name, values in learned.items()}
        self.set_state({**state, "codes": y, "sfreq": np.array(self.sfreq or self.sfreq_ or 0.0)})

    def stored_bytes(self, class_counts: np.ndarray, n_channels: int, n_times: int) -> int:
        return 4 * int(class_counts.sum()) * n_channels * n_times  # It keeps its trials.

    def get_state(self) -> dict[str, np.ndarray]:
        state = {name: self._tensors[name].numpy() for name in _SAVED_TENSORS}
        return {**state, "sfreq": np.array(self.sfreq_ or 0.0)}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        fitted = {name: torch.from_numpy(state[name]) for name in _SAVED_TENSORS}
        codes, self.sfreq_ = fitted["codes"], float(state["sfreq"]) or None
        chunks = zip(fitted["trials"].split(64), codes.split(64), strict=True)
        probabilities = torch.cat(
            [microstates.posteriors(X, *_mixtures(fitted, y)) for X, y in chunks]
        )
        states = probabilities.max(dim=1).indices.numpy()
        self.duration_, self.occurrence_, self.coverage_ = microstates.statistics(
            states, self.n_components, self.sfreq_ or 1.0
        )
        fitted["features"] = probabilities * fitted["weights"][codes, :, None]
        fitted["counts"] = torch.from_numpy(self.class_counts_)
        fitted["by_class"] = codes.argsort(stable=True)
        self._tensors, self._on_device = fitted, fitted
        # Each trial is paired with the next of its class, and the last with the first.
        class_rows = fitted["by_class"].split(self.class_counts_.tolist())
        next_rows = torch.cat([rows.roll(-1) for rows in class_rows])
        pairs = fitted["features"][fitted["by_class"]], fitted["features"][next_rows]
        is_exchanged = microstates.similar(*pairs, self.threshold, self.exchange)
        self.exchanged_share_ = float(is_exchanged.float().mean())

    def generate(self, y: np.ndarray) -> Tensor:
        fitted, counts, codes = self._tensors, self.class_counts_[y], torch.from_numpy(y)
        rank = self.rng.integers(counts)
        other_rank = rank + self.rng.integers(1, counts)
        rows = _row_of_rank(fitted, codes, torch.from_numpy(rank))
        return self._replace_channel(fitted, Batch(fitted["trials"][rows], codes), other_rank)

    def rewrite(self, batch: Batch) -> Batch:
        if self._on_device["means"].device != batch.X.device:
            needed = {name: value for name, value in self._tensors.items() if name != "trials"}
            self._on_device = {name: value.to(batch.X.device) for name, value in needed.items()}
        partner_rank = self.rng.integers(2**31, size=len(batch.y))
        return batch.replace(X=self._replace_channel(self._on_device, batch, partner_rank))

    def __getstate__(self) -> dict[str, Any]:
        # The copy on a GPU is made again when it is needed.
        state = super().__getstate__()
        return {**state, "_on_device": self._tensors} if "_tensors" in state else state

    def _replace_channel(
        self, fitted: dict[str, Tensor], batch: Batch, partner_rank: np.ndarray
    ) -> Tensor:
        """Reconstruct one random channel of each trial.

        `partner_rank`, of shape (n_trials,), selects the training trial of the same class with
        which each trial exchanges features.
        """
        n_trials, n_channels, _ = batch.X.shape
        partners = _row_of_rank(fitted, batch.y, batch.send(partner_rank))
        channels = self.rng.integers(n_channels, size=n_trials)
        noise = self.rng.standard_normal((n_trials, self.n_components), dtype=np.float32)
        return microstates.replace_channel(
            batch.X,
            _mixtures(fitted, batch.y),
            fitted["features"].index_select(0, partners),
            batch.send(channels),
            batch.send(noise),
            threshold=self.threshold,
            exchange=self.exchange,
            rescale=self.reconstruction == "rescaled",
        )


def _mixtures(fitted: dict[str, Tensor], codes: Tensor) -> microstates.Mixtures:
    return microstates.Mixtures(*(fitted[name][codes] for name in microstates.Mixtures._fields))


def _row_of_rank(fitted: dict[str, Tensor], codes: Tensor, rank: Tensor) -> Tensor:
    """Return the row of the training trial with that rank in its class, modulo the class size."""
    first = fitted["counts"].cumsum(dim=0) - fitted["counts"]
    return fitted["by_class"][first[codes] + rank % fitted["counts"][codes]]
