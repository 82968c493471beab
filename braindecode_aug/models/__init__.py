"""Decoders that braindecode lacks, and faster equivalents of some that it has."""

from .csp_cnn import CSPCNN
from .era_cnn import ERACNN
from .fast import FastDeep4Net, FastEEGNet, FastShallowFBCSPNet
from .fast_hybrids import FastATCNet, FastCTNet, FastEEGConformer, FastEEGTCNet
from .lstm import EEGLSTM
from .m_shallow import MShallowConvNet
from .multilevel import MultilevelCNN
from .transformer import EEGTransformer

__all__ = [
    "CSPCNN",
    "EEGLSTM",
    "ERACNN",
    "EEGTransformer",
    "FastATCNet",
    "FastCTNet",
    "FastDeep4Net",
    "FastEEGConformer",
    "FastEEGNet",
    "FastEEGTCNet",
    "FastShallowFBCSPNet",
    "MShallowConvNet",
    "MultilevelCNN",
]
