"""Simulated motor imagery on a subject's own background EEG."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import mne
import numpy as np
import torch
from scipy.signal import welch
from scipy.spatial.distance import cdist
from torch.nn import functional as F

from ..._core.arguments import NotApplicableError, Seed
from ..._core.electrodes import Electrodes
from ..._core.filtering import band_pass
from ..._core.labels import are_labelled
from ..._core.timing import start_after_cue
from ..._core.trials import Trials, check_trials
from ...spatial.whitening import whitening_matrix
from ...transforms.batch import Batch
from .. import spectra
from ..base import named_classes
from ..spectra import Resident, SpectralTransform, colour, equalise_power, root
from . import model

_N_PEOPLE = 1024  # simulated people, whose sources are drawn at fit
_GAIN_SD = 0.15  # The standard deviation of a trial's log amplitude.
_T_THRESHOLD = -2.5  # A t statistic below this counts as a contradiction.


class SimulatedERD(SpectralTransform):
    r"""Replace trials with the subject's background EEG, weakened over the class's motor area.

    Imagining or making a movement weakens the mu and beta rhythms over that limb's area of the
    motor cortex: event-related desynchronisation (ERD) [1]_. This transform learns only the
    subject's spectrum, without the labels, and simulates that effect on it. It needs no other
    person's trials. With white noise :math:`N`, the subject's cross-spectrum :math:`S`, and for each
    source a scalp pattern :math:`a` and a weakening :math:`d_k(f)` by class :math:`k`:

    .. math::

        \tilde X(f) = g \, S(f)^{1/2} \left(I + \sum_a (e^{-d_k(f)} - 1) \, a a^\top\right) N(f)

    The weakening sets in 0.2 to 0.5 s after the cue, and partly fades later. Its location, frequencies
    and strength, and the gain :math:`g`, vary from trial to trial as they do between people.

    **It assumes a healthy, typical brain**, and is not for people whose motor cortex is damaged or
    reorganised. It warns if the labelled trials clearly show the opposite effect.

    Parameters
    ----------
    probability : float
        Chance that a trial is replaced. At 1, a network learns nothing from the labels.
    classes : dict | list of str | None
        What each label means, as ``{0: "left_hand", 1: "right_hand"}`` or as names in the order of
        the sorted labels. Known are "left_hand", "right_hand", "hands", "feet" and "rest", in usual
        spellings; other classes are refused. None uses the labels, or the event names of Epochs.
        With `classes`, it can also be fitted to unlabelled trials.
    smoothing : float
        Width in Hz over which the spectrum is smoothed.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the draws.
    ch_names : list of str | None
        The 10-05 names of an array's channels. Epochs bring their own names or positions.
    sfreq : float | None
        The sampling rate in Hz of an array, whose first sample is taken to be at the cue.
    cue : float | None
        The time of the cue on the time axis of Epochs. None is 0, unless they start at 1.5 s or
        later, as MOABB's do for 2a and 2b: then it is guessed, with a warning.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit, or those of `classes`.
    sites_ : list of str
        Those of "C3", "C4" and "Cz" around which the classes differ.

    See Also
    --------
    SpectralSurrogate : Learns the classes from the labelled trials; put it before this one.
    SubjectTransfer : Takes the classes from other subjects' trials.

    References
    ----------
    .. [1] G. Pfurtscheller and F. H. Lopes da Silva, "Event-related EEG/MEG synchronization and
           desynchronization: basic principles", Clinical Neurophysiology 110(11), 1999.
           https://doi.org/10.1016/S1388-2457(99)00141-8

    Examples
    --------
    >>> epochs = simulate_epochs(n_trials=20)
    >>> erd = SimulatedERD(classes=["left_hand", "right_hand"], random_state=0)
    >>> erd.fit(epochs.get_data(), info=epochs.info).sample(["left_hand", "right_hand"] * 100).shape
    (200, 9, 500)
    """

    may_not_apply = True
    caveat_on_simulated_trials = (
        "The simulated subjects share the assumptions of simulated-erd, which inflates its scores."
    )
    cue: float | None = None  # for older pickles

    def __init__(
        self,
        probability: float = 0.5,
        classes: Mapping[Any, str] | Sequence[str] | None = None,
        smoothing: float = 4.0,
        random_state: Seed = None,
        *,
        ch_names: Sequence[str] | None = None,
        sfreq: float | None = None,
        cue: float | None = None,
    ) -> None:
        super().__init__(probability, smoothing, random_state)
        if isinstance(classes, str):
            raise TypeError(f"classes must be a dict or a list of names, got {classes!r}.")
        self.classes = classes
        self.ch_names = ch_names
        self.sfreq = sfreq
        self.cue = cue

    def fit(
        self, X: Any, y: Any = None, subjects: Any = None, *, info: mne.Info | None = None
    ) -> Self:
        """Learn the subject's background spectrum.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials, in any unit.
        y : array-like, shape (n_trials,) | None
            The labels. None takes a dataset's targets, or the event names of Epochs. With
            ``classes``, there may be none.
        subjects : array-like, shape (n_trials,) | None
            Each trial's subject. Each subject gets a spectrum of their own.
        info : mne.Info | None
            The channels and the rate of an array.

        Returns
        -------
        self
        """
        if info is None and self.ch_names is not None and self.sfreq is not None:
            info = mne.create_info(list(self.ch_names), self.sfreq, "eeg")
        trials = check_trials(X, y, subjects=subjects, info=info)
        self._info = trials.info
        is_labelled = y is not None or self.classes is None or are_labelled(trials.y, self.classes)
        self._has_labels = is_labelled
        super().fit(trials if is_labelled else _with_dummy_labels(trials, list(self.classes or ())))
        if not is_labelled:
            self.class_counts_ = 0 * self.class_counts_
        return self

    def learn(self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray) -> None:
        has_signal = X.std(axis=(0, 2)) > 1e-6
        tmin = start_after_cue(self.tmin_, self._info, self.cue, "SimulatedERD")
        n_times = X.shape[2]
        names = named_classes(self, self.classes)
        positions, sites, effects = plan_simulation(self._info, names, tmin, n_times, has_signal)
        sfreq = self.sfreq_ or 1.0
        _check_band(X, sfreq)
        freqs, times = np.fft.rfftfreq(n_times, 1 / sfreq), tmin + np.arange(n_times) / sfreq
        sources = [site for site in effects for _ in range(model.SOURCES[site])]
        patterns = [model.draw_patterns(positions, sites[s], _N_PEOPLE, self.rng) for s in sources]
        profiles = [model.draw_profiles(freqs, site, _N_PEOPLE, self.rng) for site in sources]
        roots = []
        for subject in range(subjects.max() + 1):
            subject_trials = X[subjects == subject]
            trials, _ = equalise_power(subject_trials, np.zeros(len(subject_trials)))
            roots.append(root(spectra.bands_of(self).cross_spectrum(trials)))
        arrays = {
            "roots": np.array(roots),
            "patterns": np.stack(patterns, axis=1),
            "profiles": np.stack(profiles, axis=1),
            "onsets": model.draw_onsets(times, _N_PEOPLE, self.rng),
            "effects": np.array([effects[site] for site in sources]).T,
        }
        state = {name: values.astype(np.float32) for name, values in arrays.items()}
        self.set_state({**state, "sites": list(effects)})
        if self._has_labels:
            self._warn_of_contradiction(X[..., times >= model.ONSET[1]], y, subjects, sfreq)

    def rewrite(self, batch: Batch) -> Batch:
        device, bands, n_trials = batch.X.device, spectra.bands_of(self), len(batch.y)
        n_channels, n_times = self.trial_shape_
        roots, length = self._arrays["roots"], bands.n_bands * bands.width * 2
        # Copying segments at random offsets from a long noise buffer is faster than drawing new noise.
        noise = _noise(max(2**20, 2 ** (8 * length).bit_length())).on(device)
        drawn_people = self.rng.integers(len(self._arrays["onsets"].values), size=(n_trials, 1))
        starts = self.rng.integers(len(noise) - length, size=(n_trials, n_channels))
        subjects = spectra.draw_subjects(batch, len(roots.values), self.rng)
        gains = self.rng.lognormal(0, _GAIN_SD, (n_trials, 1))
        draws = batch.send(np.hstack([gains, drawn_people, starts]))  # in one copy to the device
        people, rows = draws[:, 1].long(), draws[:, 2:].flatten().long()
        patterns, profiles, onsets = (
            self._arrays[name].on(device).index_select(0, people)
            for name in ("patterns", "profiles", "onsets")
        )
        white = noise.unfold(0, length, 1).index_select(0, rows).view(n_trials, n_channels, length)
        # The noise is projected onto each source, and attenuated in its bands after the onset.
        sources = torch.view_as_complex((patterns @ white).unflatten(2, (-1, 2)))
        sources = sources[..., : n_times // 2 + 1]
        effects = self._arrays["effects"].on(device).index_select(0, batch.y)
        change = sources * torch.expm1(profiles.mul_(-effects[..., None]))
        change = torch.fft.rfft(torch.fft.irfft(change, n_times).mul_(onsets[:, None]))
        pairs = torch.view_as_real(change).flatten(2)
        white.baddbmm_(patterns.mT, F.pad(pairs, (0, white.shape[2] - pairs.shape[2])))
        banded = white.unflatten(2, (bands.n_bands, -1)).transpose(1, 2)
        X = bands.join(colour(banded, roots.on(device), subjects))
        return batch.replace(X=X.mul_(draws[:, :1, None]))

    def get_state(self) -> dict[str, Any]:
        arrays = {name: array.values for name, array in self._arrays.items()}
        return {**arrays, "sites": self.sites_}

    def set_state(self, state: dict[str, Any]) -> None:
        self.sites_ = state["sites"]
        self._arrays = {name: Resident(values) for name, values in state.items() if name != "sites"}

    def _warn_of_contradiction(
        self, X: np.ndarray, y: np.ndarray, subjects: np.ndarray, sfreq: float
    ) -> None:
        """Compare the band power of the labelled trials at each site with the simulated effect."""
        patterns, effects = (self._arrays[name].values for name in ("patterns", "effects"))
        powers = np.empty((len(X), patterns.shape[1]))
        for rows in (subjects == subject for subject in np.unique(subjects)):
            filtered = band_pass(X[rows], (8, 32), sfreq)
            sources = patterns.mean(axis=0) @ whitening_matrix(filtered) @ filtered
            logs = np.log(sources.var(axis=2) + 1e-30)
            powers[rows] = logs - logs.mean(axis=0)
        agreement = -(powers * effects[y]).sum(axis=1)
        if agreement.mean() < _T_THRESHOLD * agreement.std(ddof=1) / np.sqrt(len(y)):
            warnings.warn(
                "The labelled trials contradict SimulatedERD: their rhythms are stronger where it "
                "weakens them. Check whether the classes or the channels are swapped, as with "
                "`braindecode-aug inspect --plot`; if not, leave this transform out.",
                stacklevel=4,
            )


def plan_simulation(
    info: mne.Info | None, names: Sequence[str], tmin: float, n_times: int, has_signal: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the positions of the electrodes and of the sites, and the classes' effects there.

    Raises `NotApplicableError` for recordings on which nothing can be simulated.
    """
    if info is None or np.isnan((electrodes := Electrodes.of(info).announce()).positions).all():
        given = f"got {', '.join(info['ch_names'][:8])}" if info else "these trials have none"
        raise NotApplicableError(
            f"SimulatedERD needs channels with 10-05 names or with positions, but {given}. Give Epochs "
            "with such channels, or ch_names and sfreq; in a study, set data.ch_names."
        )
    if min(info["lowpass"], info["sfreq"] / 2) < 10 or info["highpass"] > 26:
        raise _without_rhythms(f"pass only {info['highpass']:g}–{info['lowpass']:g} Hz")
    if (end := tmin + n_times / info["sfreq"]) < model.ONSET[1] + 0.4:
        raise NotApplicableError(
            f"SimulatedERD needs trials that last until 0.9 s after the cue, but these end at {end:g} s."
        )
    positions = np.where(has_signal[:, None], electrodes.positions, np.nan)
    sites = {name: electrodes.site(name) for name in model.SITES}
    distances = cdist(list(sites.values()), positions)
    return positions, sites, model.class_effects(names, np.nanmin(distances, axis=1, initial=1))


def _check_band(X: np.ndarray, sfreq: float) -> None:
    """Raise an error if the mu and beta bands were filtered out, although `info` does not say so."""
    freqs, density = welch(X[:16], sfreq, nperseg=min(X.shape[2], round(2 * sfreq)))
    spectrum = np.median(density, axis=(0, 1))
    below, rhythms, above = (
        spectrum[(freqs >= a) & (freqs <= b)] for a, b in ((2, 6), (9, 25), (34, 45))
    )
    background = max((np.median(band) for band in (below, above) if len(band)), default=0)
    if rhythms.max(initial=0) < 1e-4 * background:
        raise _without_rhythms("have almost no power there")


def _without_rhythms(reason: str) -> NotApplicableError:
    return NotApplicableError(
        f"SimulatedERD weakens the mu and beta rhythms, at 8–30 Hz, but these trials {reason}."
    )


def _with_dummy_labels(trials: Trials, labels: list[Any]) -> Trials:
    """Assign dummy labels to unlabelled trials, repeating the trials if there are too few."""
    if not labels:
        raise ValueError("classes is empty. Name the classes to simulate.")
    rows = np.resize(np.arange(len(trials.X)), len(trials.X) * -(-2 * len(labels) // len(trials.X)))
    subjects = None if trials.subjects is None else trials.subjects[rows]
    y = np.resize(labels, len(rows))
    return replace(trials, X=trials.X[rows], y=y, subjects=subjects, event_names=None)


@cache
def _noise(length: int) -> Resident:
    return Resident(np.random.default_rng(0).normal(0, 0.5**0.5, length).astype(np.float32))
