"""Plots. Each takes arrays or Epochs, and returns a matplotlib Figure."""

from .dominance import plot_dominance
from .means import plot_class_means
from .microstates import plot_microstates
from .network import plot_grad_cam, plot_reliability
from .overview import plot_augmentation
from .signals import plot_spectra, plot_spectrograms, plot_waveforms
from .spatial import plot_covariances, plot_topomaps, plot_tsne

__all__ = [
    "plot_augmentation",
    "plot_class_means",
    "plot_covariances",
    "plot_dominance",
    "plot_grad_cam",
    "plot_microstates",
    "plot_reliability",
    "plot_spectra",
    "plot_spectrograms",
    "plot_topomaps",
    "plot_tsne",
    "plot_waveforms",
]
