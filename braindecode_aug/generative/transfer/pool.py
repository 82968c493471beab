"""Donors' trials, whitened by their own spectra and ready to be given the subject's."""

from dataclasses import dataclass
from typing import Any, Self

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

_LEAST_WEIGHT = 0.04


@dataclass(frozen=True, eq=False)
class DonorSessions:
    """The donors' sessions in the subject's layout. Each list has an entry for each session."""

    donors: list[str]
    by_number: list[bool]  # whether its classes were paired with the subject's by number
    trials: list[np.ndarray]  # spatially whitened
    labels: list[np.ndarray]
    features: list[np.ndarray]
    means: np.ndarray  # of the features: (n_sessions, n_classes, n_channels, n_channels)
    class_names: list[str] | None

    @classmethod
    def of(cls, donors: Donors, layout: TargetFormat) -> Self:
        donors.check_channel_orders(layout)
        people = donors.people
        pairing = pair_classes(layout.classes, layout.class_names, people)
        names, by_number, trials, labels = [], [], [], []
        for donor, indices in zip(people, pairing.indices, strict=True):
            for X, y in donor.matched(layout, indices):
                if not np.ptp(X, axis=2).any():
                    raise ValueError(f"{donor.name} is flat on every channel.")
                names.append(donor.name)
                by_number.append(donor.name in pairing.by_number)
                trials.append(_whitened(X, y))
                labels.append(y)
        features = list(map(_log_covariances, trials))
        means = [
            [own[y == k].mean(axis=0) for k in range(len(layout.classes))]
            for own, y in zip(features, labels, strict=True)
        ]
        return cls(names, by_number, trials, labels, features, np.array(means), pairing.names)


@dataclass(frozen=True, eq=False)
class Pool:
    """Whitened trials, and the probability of each to be drawn for its class."""

    sessions: DonorSessions
    white: Resident  # banded
    rows: Resident  # sorted by class; indices of n_trials and above denote mirrored trials
    edges: Resident  # the rows' cumulative probabilities, so that class k reaches from k to k + 1
    mirror_order: np.ndarray | None

    @classmethod
    def of(cls, donors: Donors, layout: TargetFormat, bands: Bands, mirror: bool) -> Self:
        """Prepare donors for a layout, or return what an earlier fit has prepared."""
        key = (layout, bands, mirror)
        if (pool := donors.prepared.get(key)) is None:
            pool = cls._prepare(DonorSessions.of(donors, layout), layout, bands, mirror)
            donors.prepared = {key: pool}
        return pool

    @classmethod
    def _prepare(
        cls, sessions: DonorSessions, layout: TargetFormat, bands: Bands, mirror: bool
    ) -> Self:
        logs, labels, means = sessions.features, sessions.labels, sessions.means
        white = [
            _without_spectrum(X, y, bands) for X, y in zip(sessions.trials, labels, strict=True)
        ]
        n_classes = len(layout.classes)
        order = symmetric_order(layout.electrodes) if mirror else None
        pairs = None
        if order is not None:
            classes = np.array(sessions.class_names or layout.classes)
            pairs = label_pairs_from_powers(np.einsum("skcc->kc", means), classes, order)
        y = np.concatenate(labels)
        if order is not None and pairs is not None:
            images = class_images(pairs, n_classes)
            means = means + means[:, images][:, :, order][:, :, :, order]
            y = np.concatenate([y, images[y]])
        weights = np.resize(_agreement(logs, labels, means), len(y))
        rows = np.argsort(y, kind="stable")
        edges = np.cumsum((weights / np.bincount(y, weights)[y])[rows])
        trials_by_class = (
            Resident(np.concatenate(white)),
            Resident(rows),
            Resident(edges.astype(np.float32)),
        )
        return cls(sessions, *trials_by_class, None if pairs is None else order)

    def draw(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        """Return a banded trial of each row's class."""
        white, rows, edges = (
            part.on(batch.X.device) for part in (self.white, self.rows, self.edges)
        )
        # Away from 0 and 1, no rounding can reach into a neighbouring class.
        places = batch.y + batch.send(rng.uniform(1e-5, 1 - 1e-5, len(batch.y)))
        drawn = rows[torch.searchsorted(edges, places)]
        trials = white.index_select(0, drawn % len(white))
        if self.mirror_order is None:
            return trials
        is_mirrored, order = drawn >= len(white), batch.send(self.mirror_order)
        if not trials.is_cpu:  # Finding the mirrored rows would synchronise with the GPU.
            return torch.where(is_mirrored[:, None, None, None], trials[:, :, order], trials)
        (mirrored,) = torch.where(is_mirrored)
        return trials.index_copy_(
            0, mirrored, trials.index_select(0, mirrored).index_select(2, order)
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def class_features(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Describe each trial of a session as `DonorSessions.features` does."""
    return _log_covariances(_whitened(X, y))


def _whitened(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    # A drift would end in a step, which the new spectrum turns into ringing.
    ramp = np.linspace(-1, 1, X.shape[2], dtype=X.dtype)
    slopes = X @ ramp / (ramp @ ramp)
    return equalise_power(whitening_matrix(X) @ (X - slopes[..., None] * ramp), y)[0]


def _log_covariances(trials: np.ndarray) -> np.ndarray:
    """Return centred log-covariances, without the first eighth of a trial and its cue response."""
    logs = logm(covariances(trials[:, :, trials.shape[2] // 8 :]))
    return logs - logs.mean(axis=0)


def mean_spectrum(trials: np.ndarray, y: np.ndarray, bands: Bands) -> np.ndarray:
    """Return the cross-spectrum in which each class counts the same."""
    return np.mean([bands.cross_spectrum(trials[y == k]) for k in np.unique(y)], axis=0)


def _without_spectrum(trials: np.ndarray, y: np.ndarray, bands: Bands) -> np.ndarray:
    whitening = np.linalg.inv(root(with_floor(mean_spectrum(trials, y, bands), 1e-3)))
    matrices = torch.from_numpy(whitening).float()
    return torch.einsum("bcd,nbdw->nbcw", matrices, bands.split(trials)).contiguous().numpy()


def _agreement(logs: list[np.ndarray], labels: list[np.ndarray], means: np.ndarray) -> np.ndarray:
    """Weight each session by how well the other sessions' class means predict its labels.

    Many people's rhythms hardly differ between classes, and their trials would only add noise.
    """
    weights, total = [], means.sum(axis=0)
    for features, y, own in zip(logs, labels, means, strict=True):
        scores = np.einsum("ncd,kcd->nk", features, total - own)
        targets = np.eye(len(own))[y]
        scores, targets = scores - scores.mean(axis=0), targets - targets.mean(axis=0)
        sizes = np.linalg.norm(scores) * np.linalg.norm(targets) + 1e-30
        weights += [max(float((scores * targets).sum() / sizes), _LEAST_WEIGHT)] * len(y)
    return np.array(weights)
