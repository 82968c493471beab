"""Other subjects' trials, made to look like the subject's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from ..._core.archive import SettingsEncoder
from ..._core.arguments import Seed, check_flag
from ..._core.names import is_name
from ...transforms.batch import Batch
from .. import spectra
from ..base import check_fitted, electrodes_of, named_classes
from ..spectra import Resident, SpectralTransform, colour, equalise_power, root
from .donors import Donors, TargetFormat, describe_donors
from .guards import OwnTrialsGuard, warn_of_contradictions
from .pool import Pool, mean_spectrum, shared_pool


class SubjectTransfer(SpectralTransform):
    r"""Replace trials with other subjects' trials of the same class, recoloured to look like the subject's.

    Each donor session is whitened by its own cross-spectrum :math:`S_d`, over all classes, and
    coloured with that of the trials given to :meth:`fit`, :math:`S`:

    .. math::

        \tilde X(f) = g \, S(f)^{1/2} S_d(f)^{-1/2} X_d(f)

    The gain :math:`g` varies as the subject's does. Sessions whose classes agree with those of the
    other donors are drawn more often. With several subjects at fit, each has a separate :math:`S`.

    It transfers the donors' class differences, with their time course. It does **not** transfer what
    is specific to the subject's classes, frequencies that the donors lack, or the shape of an
    evoked response, which the recolouring filters. Donors must never include the subject's test
    trials. The transform warns if they hold trials that it is fitted to, and
    :class:`AugmentedEEGClassifier` if they hold trials that it predicts.

    Copies of the transform share one copy of the donors. A pickle, and the file of :meth:`save`,
    **contain the donors' trials**; the file of :meth:`AugmentedEEGClassifier.save` does not.

    Parameters
    ----------
    donors : mne.Epochs | Dataset | (X, y) | list of those
        Labelled trials that cover the subject's window after the cue, to which they are cut.
        "subject" and "session" in the metadata or description distinguish subjects and sessions; so do
        the items of a list. Channels and classes are matched by name, and rates by resampling.
        Further channels and classes are left out. Where one side has only numbers for its classes,
        those are matched, with a warning if the trials contradict that.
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
    classes : dict | list of str | None
        The donors' name for each of the subject's labels, such as ``{0: "left_hand", 1:
        "right_hand"}``, or those names in the order of the sorted labels. None uses the labels, or
        the event names of the subject's Epochs or dataset.
    cue : float | None
        The time of the cue in the subject's Epochs, as for :class:`SimulatedERD`.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit.
    mirrored_ : bool
        Whether mirroring is used.

    See Also
    --------
    load_donors : Reads donors from a MOABB dataset or from files.
    SpectralSurrogate : Learns the classes from the subject's own trials; put it before this one.
    SimulatedERD : The alternative without donors.
    SubjectAdapter : Pre-trains on other subjects instead.

    Examples
    --------
    >>> others = [simulate_epochs(subject) for subject in (2, 3, 4)]
    >>> transfer = SubjectTransfer(others, random_state=0).fit(simulate_epochs(1, n_trials=20))
    >>> transfer.sample(["left_hand", "right_hand"]).shape
    (2, 9, 500)
    """

    looks_for_leaks = True  # A study switches that off, and looks once for all its fits.
    _encoder = SettingsEncoder(describe_donors, Donors.from_plain)
    _pool: Pool | None = None
    _guard: OwnTrialsGuard | None = None
    classes: Any = None  # This default and the next are for older pickles.
    cue: float | None = None

    def __init__(
        self,
        donors: Any,
        probability: float = 0.5,
        smoothing: float = 4.0,
        mirror: bool = True,
        random_state: Seed = None,
        *,
        classes: Mapping[Any, str] | Sequence[str] | None = None,
        cue: float | None = None,
    ) -> None:
        super().__init__(probability, smoothing, random_state)
        check_flag("mirror", mirror)
        self.donors = Donors.of(donors)
        self.mirror = mirror
        self.classes = classes
        self.cue = cue

    @property
    def mirrored_(self) -> bool:
        check_fitted(self)
        return self._prepared().mirror_order is not None

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        self._pool = None
        bands, pool = spectra.bands_of(self), self._prepared()
        if self.looks_for_leaks:
            names = [session.donor for session in pool.sessions]
            self._guard = OwnTrialsGuard(names, [session.trials for session in pool.sessions], X)
            self._guard.check(X, "SubjectTransfer is fitted to")
            warn_of_contradictions(pool, X, y)
        white = pool.white.values
        donor_sample = torch.tensor(white[:: max(1, len(white) // 32)])
        roots, spreads = [], []
        for subject in range(subjects.max() + 1):
            labels = y[subjects == subject]
            trials, spread = equalise_power(X[subjects == subject], labels)
            colouring = torch.from_numpy(root(mean_spectrum(trials, labels, bands))).float()
            groups = torch.zeros(len(donor_sample), dtype=torch.int64)
            recoloured = bands.join(colour(donor_sample, colouring[None], groups))
            roots.append(colouring.numpy() * (trials.std() / (float(recoloured.std()) + 1e-30)))
            spreads.append(spread)
        self.set_state({"roots": np.array(roots, np.float32), "spreads": np.array(spreads)})

    def rewrite(self, batch: Batch) -> Batch:
        subjects = spectra.draw_subjects(batch, len(self._spreads), self.rng)
        white = self._prepared().draw(batch, self.rng)
        X = spectra.bands_of(self).join(colour(white, self._roots.on(batch.X.device), subjects))
        return spectra.with_random_gain(batch, X, batch.send(self._spreads)[subjects], self.rng)

    def check_test_trials(self, X: Any) -> None:
        if self._guard is not None:
            self._guard.check_test_trials(X)

    def get_state(self) -> dict[str, Any]:
        return {"roots": self._roots.values, "spreads": self._spreads}

    def set_state(self, state: dict[str, Any]) -> None:
        self._roots, self._spreads = Resident(state["roots"]), state["spreads"]

    def __getstate__(self) -> dict[str, Any]:
        # The pool and the guard are recomputed from the donors.
        return {**super().__getstate__(), "_pool": None, "_guard": None}

    @property
    def _target_format(self) -> TargetFormat:
        labels, names = tuple(self.classes_.tolist()), self.class_names_
        if self.classes is not None:  # They take precedence over other class names.
            names = named_classes(self, self.classes)
            labels = tuple(range(len(labels))) if is_name(labels[0]) else labels
        tmin, cue = self.tmin_, self.cue_
        if tmin is not None and self.cue is not None:
            tmin, cue = tmin - self.cue, 0.0
        metadata = (electrodes_of(self), self.sfreq_, tmin, tuple(names) if names else None, cue)
        return TargetFormat(labels, self.trial_shape_[0], self.trial_shape_[1], *metadata)

    def _prepared(self) -> Pool:
        if self._pool is None:
            bands = spectra.bands_of(self)
            self._pool = shared_pool(self.donors, self._target_format, bands, self.mirror)
        return self._pool
