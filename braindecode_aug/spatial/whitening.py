"""Spatial whitening: decorrelate the channels of trials, and equalise their variances."""

import copy
from typing import Any, Self

import mne
import numpy as np
import torch
from braindecode.datasets import EEGWindowsDataset, WindowsDataset
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch.utils.data import ConcatDataset, Subset

from .._core.channels import channel_order
from .._core.devices import full_precision
from .._core.estimator import TrialEstimatorMixin
from .._core.trials import check_trials
from .._core.units import amplitude, unit_correction
from .covariance import covariances

_SHRINKAGE = 1e-3
_TRIALS_PER_CHUNK = 64
# An eigenvalue below this fraction of the median variance is rounding error.
_RANK_TOLERANCE = 1e-7


def whitening_matrix(trials: Any) -> np.ndarray:
    r"""Return :math:`\bar C^{-1/2}` for trials (n_trials, n_channels, n_times), which may be lazy.

    Each covariance is normalised by its trace, so all trials have equal weight. The matrix is
    symmetric (ZCA), so each output stays as close as possible to its channel, and keeps its name.
    Directions without signal, as of a flat channel or an average reference, are dropped.
    """
    total, powers = np.zeros(()), []
    for start in range(0, len(trials), _TRIALS_PER_CHUNK):
        matrices = covariances(np.asarray(trials[start : start + _TRIALS_PER_CHUNK]), shrinkage=0)
        power = np.trace(matrices, axis1=1, axis2=2)
        has_signal = power > 0
        total = total + np.tensordot(1 / power[has_signal], matrices[has_signal], 1)
        powers += power[has_signal].tolist()
    if not powers:
        raise ValueError("X is flat on every channel, which leaves nothing to whiten.")
    mean = total * np.median(powers) / len(powers)
    variances = np.diag(mean)
    median_variance = np.median(variances[variances > _RANK_TOLERANCE**2 * variances.max()])
    eigvals, eigvecs = np.linalg.eigh(mean)
    is_kept = eigvals > _RANK_TOLERANCE * median_variance
    gains = is_kept / np.sqrt(eigvals.clip(0) + _SHRINKAGE * median_variance)
    return ((eigvecs * gains) @ eigvecs.T).astype(np.float32)


class Whitening(TrialEstimatorMixin, TransformerMixin, BaseEstimator):
    r"""Decorrelate the channels and equalise their variances, using the training trials' covariance.

    This is Euclidean alignment [1]_, with equal weight for every trial, whatever its amplitude. With
    the mean covariance :math:`\bar C` of the trials given to :meth:`fit`:

    .. math:: \tilde X = \bar C^{-1/2} X

    The matrix is symmetric, so each whitened channel stays close to its electrode and keeps its
    name. Directions without signal, as after an average reference, are dropped.

    Attributes
    ----------
    matrix_ : ndarray, shape (n_channels, n_channels)
        The whitening matrix, for trials in the unit of those given to :meth:`fit`.
    ch_names_ : list of str | None
        The names of the channels, if they were known.
    amplitude_ : float
        The typical standard deviation of a channel, by which another unit is recognised.

    See Also
    --------
    AugmentedEEGClassifier : Applies it inside each fit, with ``whiten=True``.

    References
    ----------
    .. [1] H. He and D. Wu, "Transfer Learning for Brain-Computer Interfaces: A Euclidean Space Data
           Alignment Approach", IEEE Transactions on Biomedical Engineering 67(2), 2020.
           https://doi.org/10.1109/TBME.2019.2913914

    Examples
    --------
    >>> epochs = simulate_epochs(n_trials=40)
    >>> whitening = Whitening().fit(epochs[:30])  # the training set alone
    >>> whitening.transform(epochs[30:]).get_data().std().round(1).item()
    1.0
    """

    _fitted_attribute = "matrix_"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the whitening matrix.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The training trials, in any unit.
        y : ignored

        Returns
        -------
        self
        """
        trials = check_trials(X, may_be_lazy=True, any_targets=True)
        self.matrix_ = whitening_matrix(trials.X)
        self.ch_names_, self.amplitude_ = trials.ch_names, amplitude(trials.X)
        return self

    def transform(self, X: Any) -> Any:
        """Whiten trials.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The trials. Named channels may come in any order, and volts in place of microvolts.

        Returns
        -------
        ndarray | Tensor | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            Epochs for Epochs, a braindecode dataset for one, a tensor for a tensor, and else an
            array. The channels are in the
            order of :meth:`fit`, and their standard deviation is about 1.
        """
        check_is_fitted(self)
        trials = check_trials(X, any_targets=True)
        order = channel_order(trials.shape[1], trials.ch_names, len(self.matrix_), self.ch_names_)
        ordered = trials.X if order is None else trials.X[:, order]
        picks = np.arange(len(self.matrix_)) if order is None else order
        matrix = self.matrix_ * unit_correction(amplitude(ordered), self.amplitude_)
        if isinstance(X, torch.Tensor):
            # The matrix for volts exceeds the range of half precision.
            precise = X if X.dtype == torch.float64 else X.float()
            with full_precision():
                white = torch.from_numpy(matrix).to(precise) @ precise
            return white.to(X.dtype) if X.is_floating_point() else white
        if trials.info is not None and _has_signals(X):
            return _whitened_dataset(X, matrix, picks)
        parts = list(X) if isinstance(X, list | tuple) else [X]
        if not isinstance(parts[0], mne.BaseEpochs):
            return matrix @ ordered
        return _as_epochs(matrix @ ordered, mne.pick_info(trials.info, picks), parts)


def _has_signals(dataset: Any) -> bool:
    """Return whether this is a braindecode dataset of windows, or a part of one."""
    if isinstance(dataset, Subset | ConcatDataset):
        return all(map(_has_signals, getattr(dataset, "datasets", None) or [dataset.dataset]))  # type: ignore[union-attr]
    return isinstance(dataset, EEGWindowsDataset | WindowsDataset)


def _whitened_dataset(dataset: Any, matrix: np.ndarray, picks: np.ndarray) -> Any:
    """Copy a dataset, with its targets and descriptions, and whiten its MNE containers."""
    white = copy.copy(dataset)
    if isinstance(dataset, Subset):
        white.dataset = _whitened_dataset(dataset.dataset, matrix, picks)
    elif isinstance(dataset, ConcatDataset):
        white.datasets = [_whitened_dataset(part, matrix, picks) for part in dataset.datasets]
    else:
        name = "raw" if isinstance(dataset, EEGWindowsDataset) else "windows"
        with mne.use_log_level("error"):
            signal = getattr(dataset, name).copy().load_data().pick(picks)
            signal.apply_function(lambda X: matrix @ X, picks="all", channel_wise=False)
        setattr(white, name, signal)
        # braindecode would otherwise go on reading from the disk.
        vars(white).update(_zarr_data=None, _fast_disk=False)
    return white


def _as_epochs(X: np.ndarray, info: mne.Info, parts: list[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Put whitened trials into Epochs with the events and metadata of the original ones."""
    # scikit-learn's splitters turn Epochs into a list of one-trial Epochs.
    whole = parts[0] if len(parts) == 1 else mne.concatenate_epochs(parts, verbose="error")
    return mne.EpochsArray(
        X,
        info,
        whole.events,
        whole.tmin,
        whole.event_id,
        metadata=whole.metadata,
        on_missing="ignore",
        proj=False,
        verbose="error",
    )
