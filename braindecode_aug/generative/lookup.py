"""The table of the package's transforms, by the names that studies give them."""

from ..transforms.base import BaseTransform
from ..transforms.cropcat import CropCatSpatial, CropCatTemporal
from ..transforms.masking import CutOut, TimeMask
from ..transforms.reflection import ChannelReflection
from ..transforms.temporal import SegmentRecombination, TimeShift
from .csgan import CSGANAugmentation
from .dcgan import DCGANAugmentation
from .erd import SimulatedERD
from .gmm import GMMAugmentation
from .surrogate import SpectralSurrogate
from .transfer import SubjectTransfer
from .vae import VAEAugmentation

TRANSFORMS: dict[str, type[BaseTransform]] = {
    "spectral-surrogate": SpectralSurrogate,
    "simulated-erd": SimulatedERD,
    "subject-transfer": SubjectTransfer,
    "cropcat-temporal": CropCatTemporal,
    "cropcat-spatial": CropCatSpatial,
    "time-mask": TimeMask,
    "cutout": CutOut,
    "segment-recombination": SegmentRecombination,
    "time-shift": TimeShift,
    "channel-reflection": ChannelReflection,
    "gmm": GMMAugmentation,
    "cs-gan": CSGANAugmentation,
    "dcgan": DCGANAugmentation,
    "vae": VAEAugmentation,
}
