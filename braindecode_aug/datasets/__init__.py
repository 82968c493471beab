"""Simulated motor imagery and local recordings, as MOABB datasets."""

from .bids import BIDSFolder
from .epochs import EpochsFolder
from .simulated import SimulatedMotorImagery, simulate_epochs

__all__ = ["BIDSFolder", "EpochsFolder", "SimulatedMotorImagery", "simulate_epochs"]
