"""Gaussian-mixture microstates (Liao and others, 2025)."""

from .transform import GMMAugmentation as GMMAugmentation
