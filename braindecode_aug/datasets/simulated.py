"""Simulated motor imagery, for demonstrations and tests."""

import zlib
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import mne
import numpy as np

from .._core.arguments import check_number, match_name
from .._core.channels import standard_montage
from .isolated import PrecutDataset, isolate_trials

CHANNELS = ("Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")
CLASSES = ("left_hand", "right_hand", "feet", "tongue")
# Each rhythm's source lies under an electrode. Imagery of a class weakens it; none weakens
# the visual alpha under Oz, which serves as a distractor.
_RHYTHMS = (
    ("C4", "left_hand"),
    ("C3", "right_hand"),
    ("Cz", "feet"),
    ("C5", "tongue"),
    ("C6", "tongue"),
    ("Oz", None),
)
_N_BACKGROUND = 40
_CENTRE = np.array([0.0, 0.015, 0.045])


def simulate_epochs(
    subject: int = 1,
    session: int = 0,
    n_trials: int = 120,
    n_classes: int = 2,
    ch_names: Sequence[str] = CHANNELS,
    sfreq: float = 125.0,
    duration: float = 4.0,
    random_state: int = 0,
) -> mne.EpochsArray:
    """Simulate one session of motor imagery.

    Mu and beta sources weaken half a second after the cue, depending on the class. They are
    projected to the scalp through a spherical head model, over sources of 1/f noise. Subjects
    differ in their sources' positions and frequencies and in the strength of the effect; sessions
    in the gains of sources and electrodes.

    Parameters
    ----------
    subject : int
        Number of the simulated person.
    session : int
        Number of the session.
    n_trials : int
        Number of trials, split evenly over the classes.
    n_classes : int
        From 2 to 4: left hand, right hand, feet, tongue.
    ch_names : list of str
        Electrodes of the 10-05 system.
    sfreq : float
        Sampling rate in Hz.
    duration : float
        Length of a trial in seconds.
    random_state : int
        Seed of the whole population of subjects.

    Returns
    -------
    mne.EpochsArray, shape (n_trials, n_channels, n_times)
        Trials in volts, with electrode positions and the classes as event names.
    """
    for name, value in (("subject", subject), ("session", session), ("random_state", random_state)):
        check_number(name, value, 0, whole=True)
    channels = _check_design(n_trials, n_classes, ch_names, sfreq, duration)
    person = np.random.default_rng([random_state, subject, 0])
    mu, depth = person.uniform(9, 12.5), person.uniform(0.2, 0.5)
    rng = np.random.default_rng([random_state, subject, 1, session])
    labels = rng.permutation(np.arange(n_trials) % n_classes)
    n_times = round(duration * sfreq)
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)

    def noise(n_sources: int, spectrum: np.ndarray) -> np.ndarray:
        white = np.fft.rfft(rng.standard_normal((n_trials, n_sources, n_times)))
        return np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), n_times)

    peaks = np.exp(-(((freqs - mu) / 1.5) ** 2)) + 0.3 * np.exp(-(((freqs - 2 * mu) / 3) ** 2))
    rhythms = noise(len(_RHYTHMS), peaks) * rng.lognormal(0, 0.2, (n_trials, len(_RHYTHMS), 1))
    imagined = np.array([[CLASSES[label] == by for _, by in _RHYTHMS] for label in labels])
    onset = 1 / (1 + np.exp(-(np.arange(n_times) / sfreq - 0.5) * 10))
    effort = depth * rng.uniform(0.4, 1.4, (n_trials, 1, 1))
    rhythms *= 1 - imagined[:, :, None] * effort * onset
    background = noise(_N_BACKGROUND, np.maximum(freqs, 1) ** -0.5 * (freqs > 0))

    lead = _lead_field(channels, subject, random_state)
    lead = lead * rng.lognormal(0, 0.05, (len(channels), 1)) * rng.lognormal(0, 0.06, lead.shape[1])
    X = lead @ np.concatenate([1.4e-8 * rhythms, 2.5e-8 * background], axis=1)
    X += 1e-6 * rng.standard_normal(X.shape)

    info = mne.create_info(list(channels), sfreq, "eeg").set_montage(standard_montage())
    info["description"] = "simulated"
    events = np.column_stack([np.arange(n_trials) * n_times, 0 * labels, labels + 1])
    return mne.EpochsArray(X, info, events, event_id=_event_id(n_classes), verbose="error")


class SimulatedMotorImagery(PrecutDataset):
    """The trials of :func:`simulate_epochs`, as a MOABB dataset that needs no download.

    Parameters
    ----------
    n_subjects : int
        Number of subjects.
    n_sessions : int
        Number of sessions per subject. The last of several is named as a test session.
    n_trials, n_classes, ch_names, sfreq, duration, random_state
        As for :func:`simulate_epochs`.
    """

    def __init__(
        self,
        n_subjects: int = 6,
        n_sessions: int = 2,
        n_trials: int = 120,
        n_classes: int = 2,
        ch_names: Sequence[str] = CHANNELS,
        sfreq: float = 125.0,
        duration: float = 4.0,
        random_state: int = 0,
    ) -> None:
        check_number("n_subjects", n_subjects, 1, 10**6, whole=True)
        check_number("n_sessions", n_sessions, 1, whole=True)
        check_number("random_state", random_state, 0, whole=True)
        channels = _check_design(n_trials, n_classes, ch_names, sfreq, duration)
        self._design = (n_trials, n_classes, channels, sfreq, duration, random_state)
        super().__init__(
            range(1, n_subjects + 1),
            sfreq=sfreq,
            tmin=0.0,
            n_times=round(duration * sfreq),
            sessions_per_subject=n_sessions,
            events=_event_id(n_classes),
            # MOABB caches results by this code, so it has to change with the settings.
            code=f"SimulatedMotorImagery-{zlib.crc32(repr((n_sessions, self._design)).encode()):08x}",
        )

    def data_path(self, subject: int, *args: Any, **kwargs: Any) -> list[str]:
        """List a subject's files, of which there are none."""
        return []

    def _get_single_subject_data(self, subject: int) -> dict[str, dict[str, mne.io.BaseRaw]]:
        sessions = {}
        for session in range(self.n_sessions):
            epochs = simulate_epochs(subject, session, *self._design)
            labels = [CLASSES[code - 1] for code in epochs.events[:, 2]]
            role = "test" if 0 < session == self.n_sessions - 1 else "train"
            raw = isolate_trials(epochs.get_data(), labels, epochs.info, self.event_id)
            sessions[f"{session}{role}"] = {"0": raw}
        return sessions


def _event_id(n_classes: int) -> dict[str, int]:
    return {name: code for code, name in enumerate(CLASSES[:n_classes], start=1)}


def _check_design(
    n_trials: int, n_classes: int, ch_names: Sequence[str], sfreq: float, duration: float
) -> tuple[str, ...]:
    check_number("n_classes", n_classes, 2, len(CLASSES), whole=True)
    check_number("n_trials", n_trials, n_classes, whole=True)
    check_number("sfreq", sfreq, 60)
    check_number("duration", duration, 0.5)
    return tuple(match_name("channel", name, standard_montage().ch_names) for name in ch_names)


@cache
def _head() -> Any:
    return mne.make_sphere_model(tuple(_CENTRE), 0.095, verbose="error")


@lru_cache(maxsize=8)
def _lead_field(channels: tuple[str, ...], subject: int, random_state: int) -> np.ndarray:
    """Return a subject's lead field in volts per ampere-metre, shape (n_channels, n_sources)."""
    rng = np.random.default_rng([random_state, subject, 2])

    def located(names: Sequence[str]) -> mne.Info:
        return mne.create_info(list(names), 100.0, "eeg").set_montage(standard_montage())

    def unit(vectors: np.ndarray) -> np.ndarray:
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    anchors = np.array([ch["loc"][:3] for ch in located([name for name, _ in _RHYTHMS])["chs"]])
    outwards = unit(unit(anchors - _CENTRE) + rng.normal(0, 0.08, anchors.shape))
    background = unit(rng.standard_normal((_N_BACKGROUND, 3)))
    background *= rng.uniform(0.03, 0.065, (_N_BACKGROUND, 1))
    positions = _CENTRE + np.concatenate([0.07 * outwards, background])
    tilted = outwards + rng.normal(0, 0.2, outwards.shape)
    directions = unit(np.concatenate([tilted, rng.standard_normal((_N_BACKGROUND, 3))]))
    dipoles = {"rr": positions, "nn": directions}
    sources = mne.setup_volume_source_space(pos=dipoles, verbose="error")
    forward = mne.make_forward_solution(located(channels), None, sources, _head(), verbose="error")
    free = forward["sol"]["data"].reshape(len(channels), len(positions), 3)
    return (free * directions).sum(axis=2)
