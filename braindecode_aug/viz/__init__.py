"""Plots. Each takes arrays or Epochs, and returns a matplotlib Figure."""

from .dominance import plot_dominance

__all__ = ["plot_dominance"]
