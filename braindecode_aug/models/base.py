"""The base class of the package's own decoders."""

from typing import TYPE_CHECKING

from braindecode.models.base import EEGModuleMixin
from torch import nn

if TYPE_CHECKING:  # braindecode ships no types, so its properties are declared here.

    class EEGModule(nn.Module):
        """A torch module that knows the shape of its trials."""

        n_chans: int
        n_outputs: int
        n_times: int
        sfreq: float

        def __init__(self, *shape: object, **signal: object) -> None: ...

else:

    class EEGModule(EEGModuleMixin, nn.Module):
        """A torch module that knows the shape of its trials."""

    # braindecode wraps each class's __init__ to record its arguments, and the record of this
    # one would replace the subclass's.
    del EEGModule.__init__
