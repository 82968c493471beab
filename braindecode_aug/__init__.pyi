from . import benchmark as benchmark
from . import datasets as datasets
from . import models as models
from . import viz as viz
from .adaptation.adapter import SubjectAdapter as SubjectAdapter
from .dominance.scores import dominance_scores as dominance_scores
from .generative.csgan import CSGANAugmentation as CSGANAugmentation
from .generative.dcgan import DCGANAugmentation as DCGANAugmentation
from .generative.fidelity import fidelity_table as fidelity_table
from .generative.gmm import GMMAugmentation as GMMAugmentation
from .generative.vae import VAEAugmentation as VAEAugmentation
from .training.classifier import AugmentedEEGClassifier as AugmentedEEGClassifier
from .training.dominance import DominanceWeighting as DominanceWeighting
from .training.epoch_choice import KeepBestEpoch as KeepBestEpoch
from .training.loader import TrialLoader as TrialLoader
from .training.loss import MixedCrossEntropyLoss as MixedCrossEntropyLoss
from .transforms.cropcat import CropCatSpatial as CropCatSpatial
from .transforms.cropcat import CropCatTemporal as CropCatTemporal
from .transforms.masking import CutOut as CutOut
from .transforms.masking import TimeMask as TimeMask
from .transforms.reflection import ChannelReflection as ChannelReflection
from .transforms.temporal import SegmentRecombination as SegmentRecombination
from .transforms.temporal import TimeShift as TimeShift

__version__: str
