"""Other people's trials, made to look like the subject's."""

import warnings
from typing import Any

import numpy as np
import torch

from .._core.arguments import Seed, check_flag, check_number
from ..transforms.batch import Batch
from .base import LearningTransform, check_fitted
from .donors import Donors, Layout
from .pool import Pool, mean_spectrum
from .spectra import Bands, Resident, colour, even_out, root, subjects_of, vary_gain


class SubjectTransfer(LearningTransform):
    r"""Replace trials with other people's of the same class, recoloured to look like the subject's.

    Each donor session is whitened by its own cross-spectrum :math:`S_d`, over all classes, and
    coloured with that of the trials given to :meth:`fit`, :math:`S`:

    .. math::

        \tilde X(f) = g \, S(f)^{1/2} S_d(f)^{-1/2} X_d(f)

    The gain :math:`g` varies as the subject's does. Sessions whose classes agree with those of the
    other donors are drawn more often. With several subjects at fit, each gets their own colour.

    It carries how classes differ in the donors, with their time course. It does **not** carry what
    is peculiar to the subject's classes, frequencies that the donors lack, or the shape of an
    evoked response, which the recolouring filters. Donors must never include the subject's test
    trials.

    Copies of the transform share one copy of the donors. A pickle, and the file of :meth:`save`,
    **contain the donors' trials**; the file of :meth:`AugmentedEEGClassifier.save` does not.

    Parameters
    ----------
    donors : mne.Epochs | Dataset | (X, y) | list of those
        Labelled trials of the subject's window after the cue. "subject" and "session" in the
        metadata or description tell people and days apart; so do the items of a list. Channels
        and classes are matched by name, numbers also to event codes, and rates by resampling.
        Further channels and classes are left out.
    probability : float
        Chance that a trial is replaced.
    smoothing : float
        Width in Hz over which spectra are smoothed. Trials of unknown rate are taken to last 4 s.
    mirror : bool
        Whether to mirror half the donors' trials, with left and right labels swapped. It is left
        out unless the montage is symmetric and each class's mirror image is clear, from its name
        or else from the donors' trials.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit.
    mirrored_ : bool
        Whether mirroring is used.

    Examples
    --------
    >>> others = [simulate_epochs(subject) for subject in (2, 3, 4)]
    >>> transfer = SubjectTransfer(others, random_state=0).fit(simulate_epochs(1, n_trials=20))
    >>> transfer.sample(["left_hand", "right_hand"]).shape
    (2, 9, 500)
    """

    makes_new_trials = True
    _pool: Pool | None = None

    def __init__(
        self,
        donors: Any,
        probability: float = 0.5,
        smoothing: float = 4.0,
        mirror: bool = True,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, random_state)
        check_number("smoothing", smoothing, 0)
        check_flag("mirror", mirror)
        self.donors = Donors.of(donors)
        self.smoothing = smoothing
        self.mirror = mirror

    @property
    def mirrored_(self) -> bool:
        check_fitted(self)
        return self._prepared().mirror_order is not None

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        self._pool = None
        bands, white = self._bands, self._prepared().white.values
        self._warn_of_own_trials(X)
        some = torch.tensor(white[:: max(1, len(white) // 32)])
        roots, spreads = [], []
        for subject in range(subjects.max() + 1):
            labels = y[subjects == subject]
            trials, spread = even_out(X[subjects == subject], labels)
            colouring = torch.from_numpy(root(mean_spectrum(trials, labels, bands))).float()
            made = bands.join(
                colour(some, colouring[None], torch.zeros(len(some), dtype=torch.int64))
            )
            roots.append(colouring.numpy() * (trials.std() / (float(made.std()) + 1e-30)))
            spreads.append(spread)
        self.set_state({"roots": np.array(roots, np.float32), "spreads": np.array(spreads)})

    def rewrite(self, batch: Batch) -> Batch:
        subjects = subjects_of(batch, len(self._spreads), self.rng)
        white = self._prepared().draw(batch, self.rng)
        X = self._bands.join(colour(white, self._roots.on(batch.X.device), subjects))
        return batch.replace(X=vary_gain(X, batch.send(self._spreads)[subjects], batch, self.rng))

    def get_state(self) -> dict[str, Any]:
        return {"roots": self._roots.values, "spreads": self._spreads}

    def set_state(self, state: dict[str, Any]) -> None:
        self._roots, self._spreads = Resident(state["roots"]), state["spreads"]

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pool": None}  # It follows from the donors.

    @property
    def _bands(self) -> Bands:
        return Bands.of(self.trial_shape_[1], self.sfreq_, self.smoothing)

    @property
    def _layout(self) -> Layout:
        names = None if self.ch_names_ is None else tuple(self.ch_names_)
        n_channels, n_times = self.trial_shape_
        return Layout(tuple(self.classes_.tolist()), n_channels, n_times, names, self.sfreq_)

    def _prepared(self) -> Pool:
        if self._pool is None:
            self._pool = Pool.of(self.donors, self._layout, self._bands, self.mirror)
        return self._pool

    def _warn_of_own_trials(self, X: np.ndarray) -> None:
        """Look for a training trial among the donors', however its channels were mixed since."""
        probe = X[0] - X[0].mean(axis=1, keepdims=True)
        basis = np.linalg.svd(probe, full_matrices=False)[2].astype(np.float32)
        if 2 * len(basis) > X.shape[2]:
            return
        for donor in self.donors.people:
            for trials, _ in donor.matched(self._layout):
                # The share of each trial that some mix of the probe's channels gives.
                inside = np.square(trials @ basis.T).sum(axis=(1, 2))
                shares = inside / (np.square(trials).sum(axis=(1, 2)) + 1e-30)
                if shares.max() > 0.9999 and np.median(shares) < 0.9:
                    warnings.warn(
                        f"{donor.name} holds trials that SubjectTransfer is fitted to. If it holds "
                        "the test trials too, every score is inflated: leave out that donor.",
                        stacklevel=4,
                    )
                    return
