"""Simulated event-related desynchronisation."""

from .transform import SimulatedERD as SimulatedERD
