"""Donors' trials, spectrally whitened so that they can be recoloured with the subject's spectrum."""

import numpy as np
import torch
from pyriemann.geometry.base import logm
from torch import Tensor

from ...spatial.covariance import covariances
from ...spatial.whitening import whitening_matrix
from ...transforms.batch import Batch
from ...transforms.mirroring import class_images, label_pairs_from_powers
from ...transforms.reflection import symmetric_order
from ..spectra import Bands, Resident, equalise_power, root, with_floor
from .class_matching import pair_classes
from .donors import Donors, TargetFormat

_MIN_WEIGHT = 0.04


class Session:
    """The trials of one session, spatially whitened, and the features that separate their classes.

    Attributes
    ----------
    donor : str
        The subject's name.
    trials : ndarray, shape (n_trials, n_channels, n_times)
        The detrended and whitened trials, with equal power within each class.
    y : ndarray, shape (n_trials,)
        The class indices. Every class occurs.
    features : ndarray, shape (n_trials, n_channels, n_channels)
        The centred log-covariances.
    class_means : ndarray, shape (n_classes, n_channels, n_channels)
        The mean features of each class.
    """

    def __init__(self, donor: str, X: np.ndarray, y: np.ndarray) -> None:
        self.donor, self.y = donor, y
        # A linear trend is a discontinuity for the FFT, which recolouring would turn into ringing.
        ramp = np.linspace(-1, 1, X.shape[2], dtype=X.dtype)
        slopes = X @ ramp / (ramp @ ramp)
        self.trials = equalise_power(whitening_matrix(X) @ (X - slopes[..., None] * ramp), y)[0]
        # The first eighth of a trial is left out, because it contains the response to the cue.
        logs = logm(covariances(self.trials[:, :, X.shape[2] // 8 :]))
        self.features = logs - logs.mean(axis=0)
        self.class_means = np.array([self.features[y == k].mean(axis=0) for k in np.unique(y)])


class Pool:
    """The donors' whitened trials, and the probability of drawing each one for its class.

    Attributes
    ----------
    sessions : list of Session
        The donors' sessions in the subject's format.
    by_number : list of str
        The donors whose classes were paired with the subject's by number.
    class_means : ndarray, shape (n_sessions, n_classes, n_channels, n_channels)
        The class means of each session.
    white : Resident, shape (n_trials, n_bands, n_channels, 2 * width)
        The trials of all sessions as a banded signal, whitened in each band.
    rows : Resident, shape (n_trials,) | (2 * n_trials,)
        Indices into `white`, sorted by class. Those of n_trials and above denote mirrored trials.
    edges : Resident, same shape as `rows`
        The cumulative probabilities of the rows, so that class k spans the range from k to k + 1.
    mirror_order : ndarray, shape (n_channels,) | None
        The channel permutation that mirrors a trial, if mirroring is used.
    """

    def __init__(self, donors: Donors, target: TargetFormat, bands: Bands, mirror: bool) -> None:
        donors.check_channel_orders(target)
        pairing = pair_classes(target.classes, target.class_names, donors.people)
        self.by_number = pairing.by_number
        self.sessions: list[Session] = []
        for donor, indices in zip(donors.people, pairing.indices, strict=True):
            for X, y in donor.matched(target, indices):
                if not np.ptp(X, axis=2).any():
                    raise ValueError(f"{donor.name} is flat on every channel.")
                self.sessions.append(Session(donor.name, X, y))
        self.class_means = means = np.array([session.class_means for session in self.sessions])
        y = np.concatenate([session.y for session in self.sessions])

        self.mirror_order: np.ndarray | None = None
        if mirror and (order := symmetric_order(target.electrodes)) is not None:
            classes = np.array(pairing.names or target.classes)
            pairs = label_pairs_from_powers(np.einsum("skcc->kc", means), classes, order)
            if pairs is not None:
                self.mirror_order, images = order, class_images(pairs, len(classes))
                means = means + means[:, images][:, :, order][:, :, :, order]
                y = np.concatenate([y, images[y]])

        weights = np.resize(_session_weights(self.sessions, means), len(y))
        rows = np.argsort(y, kind="stable")
        edges = np.cumsum((weights / np.bincount(y, weights)[y])[rows])
        self.rows, self.edges = Resident(rows), Resident(edges.astype(np.float32))
        white = [_spectrally_whitened(session, bands) for session in self.sessions]
        self.white = Resident(np.concatenate(white))

    def draw(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        """Return a banded trial of each row's class."""
        device = batch.X.device
        white, rows, edges = self.white.on(device), self.rows.on(device), self.edges.on(device)
        # The margin at 0 and 1 keeps rounding errors from selecting a neighbouring class.
        quantiles = batch.y + batch.send(rng.uniform(1e-5, 1 - 1e-5, len(batch.y)))
        drawn = rows[torch.searchsorted(edges, quantiles)]
        trials = white.index_select(0, drawn % len(white))
        if self.mirror_order is None:
            return trials
        is_mirrored, order = drawn >= len(white), batch.send(self.mirror_order)
        if not trials.is_cpu:  # Finding the mirrored rows would synchronise with the GPU.
            return torch.where(is_mirrored[:, None, None, None], trials[:, :, order], trials)
        (mirrored,) = torch.where(is_mirrored)
        reflected = trials.index_select(0, mirrored).index_select(2, order)
        return trials.index_copy_(0, mirrored, reflected)


def shared_pool(donors: Donors, target: TargetFormat, bands: Bands, mirror: bool) -> Pool:
    """Prepare donors for a target format, or return the pool that an earlier fit has cached."""
    key = (target, bands, mirror)
    if (pool := donors.prepared.get(key)) is None:
        pool = Pool(donors, *key)
        donors.prepared = {key: pool}
    return pool


def mean_spectrum(trials: np.ndarray, y: np.ndarray, bands: Bands) -> np.ndarray:
    """Return the class-balanced cross-spectrum, of shape (n_bands, n_channels, n_channels)."""
    return np.mean([bands.cross_spectrum(trials[y == k]) for k in np.unique(y)], axis=0)


def _spectrally_whitened(session: Session, bands: Bands) -> np.ndarray:
    """Whiten trials in each band by their mean cross-spectrum, and return them as a banded signal."""
    spectrum = with_floor(mean_spectrum(session.trials, session.y, bands), 1e-3)
    whitening = torch.from_numpy(np.linalg.inv(root(spectrum))).float()
    white = torch.einsum("bcd,nbdw->nbcw", whitening, bands.split(session.trials))
    return white.contiguous().numpy()


def _session_weights(sessions: list[Session], means: np.ndarray) -> np.ndarray:
    """Weight each session by how well the other sessions' class means predict its labels.

    Many people's rhythms hardly differ between classes, and their trials would only add noise.
    `means` has shape (n_sessions, n_classes, n_channels, n_channels). The result has one weight for
    each trial of all sessions.
    """
    weights, total = [], means.sum(axis=0)
    for session, session_means in zip(sessions, means, strict=True):
        scores = np.einsum("ncd,kcd->nk", session.features, total - session_means)
        targets = np.eye(len(session_means))[session.y]
        scores, targets = scores - scores.mean(axis=0), targets - targets.mean(axis=0)
        norms = np.linalg.norm(scores) * np.linalg.norm(targets) + 1e-30
        weights += [max(float((scores * targets).sum() / norms), _MIN_WEIGHT)] * len(scores)
    return np.array(weights)
