"""A loader that keeps subjects and per-trial weights attached to their trials."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, get_worker_info

from .._core.arguments import check_number, derive_seed
from .._core.devices import send
from .._core.electrodes import overriding_positions
from .._core.labels import check_labels
from .._core.torch_datasets import USE_STOCK, check_row
from ..transforms.batch import Batch
from ..transforms.chain import as_chain, reseed_foreign, run_chain
from .dataset import EncodedDataset, as_encoded


class TrialLoader(DataLoader):
    """Load and augment trials, a whole batch at a time.

    It takes the arguments of braindecode's ``AugmentedDataLoader``, and can stand in for it as
    ``iterator_train``. It differs in that transforms receive each trial's subject, per-trial
    weights follow their trials, and braindecode's own transforms may follow a label mixer and
    get a separate random stream in each worker.

    Parameters
    ----------
    dataset : torch.utils.data.Dataset
        Items ``(X, y, ...)``, with `X` of shape (n_channels, n_times) and `y` a class index
        or another target. Tensors and braindecode's preloaded datasets are copied into one block.
        Any other dataset, or one with a ``transform``, is read again for each batch.
    transforms : Transform | list of Transform | None
        Applied to each batch, in order.
    device : str | torch.device | None
        Where the batches go and the transforms run. The trials are moved there once if they
        take under half of its free memory, and otherwise batch by batch. Ignored with workers.
    n_augmentation : int
        0 augments each batch in place. More gives the untouched batch followed by that many
        augmented copies.
    weighting : DominanceWeighting | None
        Scores the trials once, and updates their weights for each pass over the loader. The targets
        then need :class:`MixedCrossEntropyLoss`.
    **kwargs
        Passed to ``torch.utils.data.DataLoader``.

    See Also
    --------
    AugmentedEEGClassifier : Uses this loader by default.
    """

    def __init__(
        self,
        dataset: Any,
        transforms: Any = None,
        device: str | torch.device | None = None,
        n_augmentation: int = 0,
        *,
        weighting: Any = None,
        **kwargs: Any,
    ) -> None:
        check_number("n_augmentation", n_augmentation, 0, whole=True)
        trials = as_encoded(dataset)
        target = torch.device("cpu" if device is None or kwargs.get("num_workers") else device)
        if target.type != "cpu":
            kwargs["pin_memory"] = False
        if "collate_fn" in kwargs:
            raise ValueError(f"collate_fn cannot be set, as it applies the transforms. {USE_STOCK}")
        chain = as_chain(transforms)
        trials = _with_class_labels(trials, chain)
        source = trials.to(target) if not trials.is_lazy and _fits_on(target, trials.X) else trials
        self._assemble = _Assemble(source, chain, target, n_augmentation)
        super().__init__(_RowNumbers(len(trials)), collate_fn=self._assemble, **kwargs)
        self._epoch, self._curriculum = 0, weighting and weighting.curriculum(trials)

    def set_epoch(self, epoch: int) -> None:
        """Set the epoch of the next pass, as after resuming. By default the passes are counted.

        Parameters
        ----------
        epoch : int
            Counted from 0. Only `weighting` depends on it.
        """
        check_number("epoch", epoch, 0, whole=True)
        self._epoch = epoch

    def __iter__(self) -> Any:
        if self._curriculum is not None:
            self._assemble.set_weights(self._curriculum(self._epoch), bool(self.num_workers))
        self._epoch += 1
        if not isinstance(self.batch_sampler, FullBatches) or self._assemble.device.type == "cpu":
            return super().__iter__()
        # The rows of a whole epoch go to the device in one copy.
        # DataLoader draws a base seed here. The same draw keeps the random stream as on the CPU.
        torch.empty((), dtype=torch.int64).random_(generator=self.generator)
        batches = list(self.batch_sampler)
        indices = send(torch.tensor(batches), self._assemble.trials.y.device)
        return map(self._assemble, batches, indices)


def _fits_on(device: torch.device, X: Tensor) -> bool:
    if device.type == "cuda" and torch.cuda.is_available():
        return X.nbytes < torch.cuda.mem_get_info(device)[0] / 2
    if device.type == "mps":
        return X.nbytes < torch.mps.recommended_max_memory() / 2
    return True


def _with_class_labels(trials: EncodedDataset, chain: list[Any]) -> EncodedDataset:
    """Leave the targets as they are, unless a transform needs them to be classes."""
    label_users = [t for t in chain if getattr(t, "uses_labels", False)]
    if not label_users or trials.classes is not None:
        return trials
    try:
        return replace(trials, y=torch.from_numpy(check_labels(trials.y).astype(np.int64)))
    except ValueError as error:
        raise ValueError(
            f"{type(label_users[0]).__name__} needs one class label per trial: {error}"
        ) from None


class _RowNumbers(Dataset):
    """A dataset of row indices, for PyTorch's samplers and workers to distribute."""

    def __init__(self, n_rows: int) -> None:
        self._numbers = range(n_rows)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, row: int) -> int:
        if not isinstance(row, int):
            check_row(row)
        return self._numbers[row]


@dataclass(eq=False)
class _Assemble:
    """Turn row numbers into an augmented batch. It is a class so that workers can unpickle it."""

    trials: EncodedDataset
    chain: list[Any]
    device: torch.device
    n_augmentation: int
    weights: Tensor | None = None
    worker_seed: int | None = None

    def __call__(self, rows: list[int], index: Tensor | None = None) -> tuple[Any, ...]:
        self._reseed_in_worker()
        index = send(torch.tensor(rows), self.trials.y.device) if index is None else index
        plain, extras = self._gather(index)
        parts = [run_chain(self.chain, plain) for _ in range(max(self.n_augmentation, 1))]
        if self.n_augmentation:
            parts.insert(0, plain)
        X, y = _join([part.X for part in parts]), _join([part.y for part in parts])
        target: Any = y
        if any(part.is_mixed or part.weights is not None for part in parts):
            y_b = _join([part.y if part.y_b is None else part.y_b for part in parts])
            target = (y, y_b, _join([_label_factors(part) for part in parts]))
        if self.trials.windows is None and not extras:
            return X, target
        windows = self.trials.windows
        windows = torch.zeros(len(rows), 3).long() if windows is None else windows[rows]
        repeated = [_join([values] * len(parts)) for values in (windows, *extras)]
        return X, target, list(repeated[0].T), *repeated[1:]

    def set_weights(self, weights: np.ndarray, has_workers: bool) -> None:
        if self.weights is None:
            self.weights = self.trials.y.new_empty(len(weights), dtype=torch.float32)
        if has_workers:  # In shared memory, later values reach workers that outlive an epoch.
            self.weights.share_memory_()
        self.weights.copy_(torch.from_numpy(weights.astype(np.float32)))

    @cached_property
    def _positions(self) -> np.ndarray | None:
        return overriding_positions(self.trials.info)

    def _gather(self, index: Tensor) -> tuple[Batch, list[Tensor]]:
        trials = self.trials
        X, extras = trials.read(index)

        def take(values: Tensor) -> Tensor:
            return send(values.index_select(0, index), self.device)

        batch = Batch(
            send(X, self.device),
            take(trials.y),
            subjects=None if trials.subjects is None else take(trials.subjects),
            weights=None if self.weights is None else take(self.weights),
            classes=trials.classes,
            ch_names=trials.info and trials.info["ch_names"],
            subject_names=trials.subject_names,
            positions=self._positions,
        )
        return batch, extras

    def _reseed_in_worker(self) -> None:
        worker = get_worker_info()
        if worker is not None and worker.seed != self.worker_seed:
            self.worker_seed = worker.seed
            for position, transform in enumerate(self.chain):
                reseed_foreign(transform, derive_seed(worker.seed, position))


def _join(tensors: list[Tensor]) -> Tensor:
    return tensors[0] if len(tensors) == 1 else torch.cat(tensors)


def _label_factors(batch: Batch) -> Tensor:
    """Return `lam`, of shape (n_trials,), or with weights each label's loss factor, (n_trials, 2)."""
    lam = batch.X.new_ones(len(batch.X)) if batch.lam is None else batch.lam
    if batch.weights is None:
        return lam
    weights_b = batch.weights if batch.weights_b is None else batch.weights_b
    return torch.stack([lam * batch.weights, (1 - lam) * weights_b], dim=1)


class FullBatches:
    """A batch sampler that cycles through the trials, and reshuffles them for each pass.

    Each iteration is one epoch's share of the updates, and continues where the last one ended.
    """

    def __init__(
        self, n_trials: int, batch_size: int, n_steps: int, n_epochs: int, seed: int
    ) -> None:
        self._n_trials, self._size = n_trials, batch_size
        self._shares = [len(share) for share in np.array_split(range(n_steps), max(n_epochs, 1))]
        self._epoch, self._rng, self._waiting = 0, np.random.default_rng(seed), list[int]()

    def __len__(self) -> int:
        return self._shares[self._epoch % len(self._shares)]

    def __iter__(self) -> Iterator[list[int]]:
        n_batches = len(self)
        self._epoch += 1
        for _ in range(n_batches):
            while len(self._waiting) < self._size:
                self._waiting += self._rng.permutation(self._n_trials).tolist()
            batch, self._waiting = self._waiting[: self._size], self._waiting[self._size :]
            yield batch
