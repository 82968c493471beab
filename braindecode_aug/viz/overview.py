"""Everything about one transform in one figure."""

import copy
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import torch
from matplotlib.figure import Figure

from .._core.trials import Trials, check_trials
from ..transforms.batch import Batch
from ..transforms.chain import as_chain, fit_transform_to, run_chain
from .signals import plot_spectra, plot_spectrograms, plot_waveforms
from .spatial import draw_topomaps, plot_covariances, plot_tsne
from .style import new_figure, read_signals


def plot_augmentation(
    epochs: Any,
    transform: Any,
    y: Any = None,
    *,
    info: mne.Info | None = None,
    sfreq: float | None = None,
) -> Figure:
    """Show what a transform does: waveforms, spectra, covariances, scalp maps and t-SNE.

    Parameters
    ----------
    epochs : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
        Real trials. As in :class:`~braindecode_aug.AugmentedEEGClassifier`, the transform gets
        them in microvolts.
    transform : Transform | list of Transform
        Ours or braindecode's. A copy is used, and fitted to the trials if it needs to be.
    y : array-like, shape (n_trials,) | None
        The labels. None takes the event names of Epochs.
    info : mne.Info | None
        Names, rate and positions of the channels, for an array.
    sfreq : float | None
        Sampling rate in Hz, for an array without `info`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    labels = check_trials(epochs, y).labels
    real = read_signals(epochs, labels, info, sfreq)
    chain = copy.deepcopy(as_chain(transform))
    for step in chain:
        if hasattr(step, "fit") and not hasattr(step, "classes_"):
            fit_transform_to(step, Trials(real.X, labels, real.info))
    classes, codes = np.unique(labels, return_inverse=True)
    X = torch.tensor(real.X, dtype=torch.float32)
    batch = Batch(X, torch.from_numpy(codes), classes=classes, ch_names=real.ch_names)
    new = run_chain(chain, batch)
    pair = real, replace(real, X=new.X.numpy(), y=classes[new.y.numpy()])

    figure = new_figure(16, 12)
    figure.suptitle(" + ".join(type(step).__name__ for step in chain), fontsize=15)
    parts: Any = figure.subfigures(3, 2, height_ratios=(1, 0.9, 1.2), wspace=0.04, hspace=0.04)
    plot_waveforms(*pair, axes=parts[0, 0])
    plot_spectra(*pair, axes=parts[0, 1])
    plot_spectrograms(*pair, axes=parts[1, 0])
    plot_covariances(*pair, axes=parts[1, 1])
    draw_topomaps(parts[2, 0], pair)
    plot_tsne(*pair, axes=parts[2, 1])
    return figure
