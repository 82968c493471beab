"""Incremental learning from labelled trials."""

import copy
from typing import Any

import numpy as np
import torch

from .._core.arguments import derive_seed
from .._core.devices import seeded_torch
from ..generative.neural import descend
from ..spatial.alignment import align, band_log_covariances
from ..training.loss import MixedCrossEntropyLoss
from ..transforms.batch import Batch
from ..transforms.chain import fit_transform_to, fresh_copies, learns, run_chain
from . import networks
from .state import Calibration, Pretraining, length_of
from .tangent import refit_tangent, tangent_features

_BUFFER_PER_CLASS, _BATCH = 24, 16


class IncrementalLearner:
    """The state of incremental learning: a calibration, a replay buffer and running sums."""

    def __init__(self, state: Pretraining, start: Calibration) -> None:
        self.start = start
        n_classes = len(state.classes)
        shape = (len(state.preprocessor.ch_names), length_of(state.preprocessor))
        self.signal = np.zeros((0, *shape))
        self.y = np.zeros(0, int)
        self.is_new = np.zeros(0, bool)
        self.counts = np.zeros(n_classes, int)
        self.logs = np.zeros((n_classes, *start.reference.shape))
        # These also cover trials that have left the replay buffer.
        self.past_features, self.past_y = np.zeros((0, len(start.centre))), np.zeros(0, int)
        self.networks: list[torch.nn.Module] = []
        self.optimizer: torch.optim.Optimizer | None = None

    def rehearse(self, signal: np.ndarray, y: np.ndarray) -> None:
        """Fill the replay buffer with the last calibration trials."""
        rows = _latest_of_each_class(y)
        self.signal, self.y, self.is_new = signal[rows], y[rows], np.zeros(rows.sum(), bool)

    def update(
        self, state: Pretraining, signal: np.ndarray, y: np.ndarray, chain: list[Any] | None
    ) -> Calibration:
        """Learn from new trials, and return the updated calibration."""
        rate, start = state.preprocessor.rate, self.start
        np.add.at(self.counts, y, 1)
        np.add.at(self.logs, y, band_log_covariances(signal, rate))
        self.signal, self.y = np.concatenate([self.signal, signal]), np.concatenate([self.y, y])
        self.is_new = np.concatenate([self.is_new, np.ones(len(y), bool)])
        # An unbalanced set would bias the subject's mean, so only a balanced one updates it.
        n_balanced = self.counts.min() * len(self.counts)
        if not n_balanced and not start.n_trials:
            return start
        share = n_balanced / (n_balanced + start.n_trials)
        reference = start.reference
        if state.is_aligned and n_balanced:
            means = self.logs / self.counts[:, None, None, None]
            reference = share * means.mean(axis=0) + (1 - share) * reference
        aligned = align(self.signal, rate, reference)
        centre, tangent = self._refit_tangent(tangent_features(aligned[self.is_new], rate), share)
        n_trials = start.n_trials + int(self.counts.sum())
        if chain is not None and np.bincount(self.y, minlength=len(self.counts)).min() >= 2:
            self._train(state, aligned, chain, min(200, 3 + 2 * len(y)), n_trials)
        kept = _latest_of_each_class(self.y)
        self.signal, self.y, self.is_new = self.signal[kept], self.y[kept], self.is_new[kept]
        return Calibration(reference, centre, tangent, self.networks or start.networks, n_trials)

    def _refit_tangent(self, features: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        y, centre = self.y[self.is_new], self.start.centre
        if share:
            means = [features[y == label].mean(axis=0) for label in np.unique(y)]
            centre = share * np.mean(means, axis=0) + (1 - share) * centre
        all_features = np.concatenate([self.past_features, features - centre])
        all_y = np.r_[self.past_y, y]
        is_leaving = ~_latest_of_each_class(self.y)[self.is_new]
        is_past = np.r_[np.ones(len(self.past_y), bool), is_leaving]
        self.past_features, self.past_y = all_features[is_past][-500:], all_y[is_past][-500:]
        return centre, refit_tangent(self.start, all_features, all_y)

    def _train(
        self, state: Pretraining, aligned: np.ndarray, chain: list[Any], n_steps: int, n_trials: int
    ) -> None:
        if self.optimizer is None:
            self.networks = copy.deepcopy(self.start.networks or state.networks)
            self.optimizer = torch.optim.AdamW(torch.nn.ModuleList(self.networks).parameters())
        self.optimizer.param_groups[0]["lr"] = 1e-3 * min(1, 40 / n_trials)
        seed = derive_seed(state.seed, 2, n_trials)
        trials = networks.as_trials(state, aligned, self.y)
        chain = fresh_copies([*chain, *networks.mirroring(state, n_trials)], seed)
        for transform in filter(learns, chain):
            fit_transform_to(transform, trials)
        X, y = torch.from_numpy(aligned), torch.from_numpy(self.y)
        sampling_weights, criterion = 1 / torch.bincount(y)[y], MixedCrossEntropyLoss()
        together = torch.nn.ModuleList(self.networks).train()
        try:
            with seeded_torch(seed), torch.enable_grad():
                drawn = torch.multinomial(sampling_weights, n_steps * _BATCH, replacement=True)
                for rows in drawn.split(_BATCH):
                    batch = Batch(X[rows], y[rows], classes=state.classes, ch_names=trials.ch_names)
                    batch = run_chain(chain, batch)
                    target = (batch.y, batch.y_b, batch.lam) if batch.is_mixed else batch.y
                    losses = [criterion(network(batch.X), target) for network in self.networks]
                    descend(self.optimizer, torch.stack(losses).sum())
        finally:
            together.eval()


def _latest_of_each_class(y: np.ndarray) -> np.ndarray:
    is_kept = np.zeros(len(y), bool)
    for label in np.unique(y):
        is_kept[np.flatnonzero(y == label)[-_BUFFER_PER_CLASS:]] = True
    return is_kept
