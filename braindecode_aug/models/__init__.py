"""Decoders that braindecode lacks, and faster equivalents of some that it has."""

from .era_cnn import ERACNN
from .fast import FastDeep4Net, FastEEGNet, FastShallowFBCSPNet
from .m_shallow import MShallowConvNet
from .multilevel import MultilevelCNN
from .transformer import EEGTransformer

__all__ = [
    "ERACNN",
    "EEGTransformer",
    "FastDeep4Net",
    "FastEEGNet",
    "FastShallowFBCSPNet",
    "MShallowConvNet",
    "MultilevelCNN",
]
