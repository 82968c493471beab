"""Decoders that braindecode lacks, and faster equivalents of some that it has."""

from .fast import FastDeep4Net, FastEEGNet, FastShallowFBCSPNet
from .m_shallow import MShallowConvNet

__all__ = ["FastDeep4Net", "FastEEGNet", "FastShallowFBCSPNet", "MShallowConvNet"]
