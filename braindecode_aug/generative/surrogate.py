"""New trials from each class's cross-spectrum."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .._core.arguments import Seed, check_flag
from .._core.devices import constant_on
from ..transforms.batch import Batch
from ..transforms.mirroring import class_images, named_label_pairs
from ..transforms.reflection import symmetric_order
from . import spectra
from .base import electrodes_of, named_classes
from .spectra import Resident, SpectralTransform, colour, equalise_power, root, with_floor

# With this many trials per class, the empirical and the symmetric spectrum have equal weight.
_PRIOR_TRIALS = 60
# The test for an evoked response uses at most this many trials, and this threshold as a z-score.
_MAX_TESTED_TRIALS = 300
_Z_THRESHOLD = 6.0


class SpectralSurrogate(SpectralTransform):
    r"""Replace trials with noise that has their class's cross-spectrum.

    A network can then learn only what a class's trials share, and cannot memorise them. Fitting
    needs no iterative training. With several subjects, the spectra are estimated for each.

    It preserves the power of rhythms and its distribution over the scalp. It does **not** preserve
    evoked responses, the time course within a trial, lags between channels or offsets, so it is
    of no use where those distinguish the classes, as with P300. It works best on whitened trials.
    The fitted object, and a file that it is saved to, hold spectra and no trials.

    With :math:`S_k(f)` the smoothed real cross-spectrum of class :math:`k`, white noise
    :math:`N` and a gain :math:`g` that varies as the real trials' does:

    .. math::

        \tilde X(f) = g \, S_k(f)^{1/2} N(f)

    Parameters
    ----------
    probability : float
        Chance that a trial is replaced.
    smoothing : float
        Width in Hz over which spectra are smoothed. Trials of unknown rate are taken to last 4 s.
    mirror : bool
        Whether to shrink each class's spectrum towards the mirror image of the opposite side's
        class. The shrinkage is stronger with fewer trials. It needs a symmetric montage with 10-05
        names, and labels or event names that say "left" and "right", or else `label_pairs`. Without
        those, mirroring is skipped.
    label_pairs : pairs of labels | None
        The classes that are each other's mirror image, such as ``(0, 1)``.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit.
    mirrored_ : bool
        Whether mirroring was used.

    See Also
    --------
    SimulatedERD : Simulates the classes without using labels.
    SubjectTransfer : Takes the classes from other subjects' trials.
    Whitening : The preprocessing with which it works best.

    Examples
    --------
    >>> surrogate = SpectralSurrogate(random_state=0).fit(simulate_epochs(n_trials=20))
    >>> surrogate.sample(["left_hand", "right_hand"] * 100).shape
    (200, 9, 500)
    """

    def __init__(
        self,
        probability: float = 0.8,
        smoothing: float = 2.0,
        mirror: bool = True,
        label_pairs: Sequence[Any] | None = None,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, smoothing, random_state)
        check_flag("mirror", mirror)
        self.mirror = mirror
        self.label_pairs = label_pairs

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        if _differ_in_mean_waveform(X, y):
            warnings.warn(
                "The classes differ in their mean waveform, as with an evoked response. SpectralSurrogate "
                "keeps only their spectra, and so erases that difference. If it matters, leave it out.",
                stacklevel=3,
            )
        n_classes, mirroring, bands = len(self.classes_), self._mirroring(), spectra.bands_of(self)
        roots: list[np.ndarray] = []
        spreads, groups = [], np.full((subjects.max() + 1, n_classes), -1)
        for subject, subject_groups in enumerate(groups):
            labels = y[subjects == subject]
            trials, spread = equalise_power(X[subjects == subject], labels)
            present = np.unique(labels)
            matrices = np.array([bands.cross_spectrum(trials[labels == k]) for k in present])
            if mirroring is not None and len(present) == n_classes:
                shrinkage = _PRIOR_TRIALS / (_PRIOR_TRIALS + len(labels) / n_classes)
                matrices = _shrink_to_symmetry(matrices, *mirroring, shrinkage)
            subject_groups[present] = len(roots) + np.arange(len(present))
            roots += list(root(matrices).astype(np.float32))
            spreads += [spread] * len(present)
        # A class that a subject lacks is needed only when the subject is drawn at random.
        groups = np.where(groups < 0, groups.max(axis=0), groups)
        state = {"roots": np.array(roots), "spreads": np.array(spreads), "groups": groups}
        self.set_state({**state, "mirrored": mirroring is not None})

    def rewrite(self, batch: Batch) -> Batch:
        subjects = spectra.draw_subjects(batch, len(self._groups), self.rng)
        bands, device = spectra.bands_of(self), batch.X.device
        groups = constant_on(device, self._groups, self)[subjects, batch.y]
        shape = (len(batch.y), bands.n_bands, self.trial_shape_[0], 2 * bands.width)
        # PyTorch draws normal values faster than NumPy does, and directly on a GPU.
        generator = torch.Generator(device if device.type in ("cuda", "mps") else "cpu")
        generator.manual_seed(int(self.rng.integers(2**63)))
        white = torch.normal(0, 0.5**0.5, shape, generator=generator, device=device)
        X = bands.join(colour(white, self._roots.on(device), groups))
        spreads = constant_on(device, self._spreads, self)[groups]
        return spectra.with_random_gain(batch, X, spreads, self.rng)

    def get_state(self) -> dict[str, Any]:
        state = {"roots": self._roots.values, "spreads": self._spreads, "groups": self._groups}
        return {**state, "mirrored": self.mirrored_}

    def set_state(self, state: dict[str, Any]) -> None:
        self._roots, self.mirrored_ = Resident(state["roots"]), state["mirrored"]
        self._spreads, self._groups = state["spreads"], state["groups"]

    def _mirroring(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the mirror image of each channel and of each class, if mirroring is valid."""
        if not self.mirror:
            return None
        order = symmetric_order(electrodes_of(self))
        classes = np.array(named_classes(self)) if self.label_pairs is None else self.classes_
        pairs = named_label_pairs(classes, self.label_pairs)
        if order is None and self.label_pairs is not None:
            raise ValueError(
                "label_pairs needs channels with 10-05 names, each with its partner on the other "
                f"side, got {self.ch_names_}. Fit to Epochs, or leave label_pairs out."
            )
        if order is None or pairs is None:
            return None
        return order, class_images(pairs, len(self.classes_))


def _differ_in_mean_waveform(X: np.ndarray, y: np.ndarray) -> bool:
    """Test whether waveforms are significantly more similar within classes than between them.

    The statistic sums the products of all pairs of trials, with a positive weight within a class
    and a negative one between classes. Under the null hypothesis, it has mean 0 and variance 1.
    """
    rows = np.unique(np.linspace(0, len(X) - 1, _MAX_TESTED_TRIALS).astype(int))
    flat, one_hot = X[rows].reshape(len(rows), -1), np.eye(y.max() + 1)[y[rows]]
    flat, one_hot = flat - flat.mean(axis=0), one_hot - one_hot.mean(axis=0)
    terms = ((flat @ flat.T) * (one_hot @ one_hot.T))[np.triu_indices(len(rows), 1)]
    return bool(terms.sum() > _Z_THRESHOLD * np.linalg.norm(terms))


def _shrink_to_symmetry(
    matrices: np.ndarray, channels: np.ndarray, classes: np.ndarray, shrinkage: float
) -> np.ndarray:
    """Average each class's deviation from the mean spectrum with that of its mirror image.

    A head is not symmetric, so only the deviations are mirrored, after whitening by the mean.
    `matrices` has shape (n_classes, n_bands, n_channels, n_channels). `channels` and `classes` are
    the mirroring permutations. A `shrinkage` of 1 gives the plain average, and 0 changes nothing.
    """
    mean = matrices.mean(axis=0)
    whitening, colouring = np.linalg.inv(root(with_floor(mean, 1e-4))), root(mean)
    deviations = whitening @ (matrices - mean) @ whitening
    mirrored = deviations[classes][:, :, channels][:, :, :, channels]
    return mean + colouring @ (deviations + shrinkage / 2 * (mirrored - deviations)) @ colouring
