"""The names that a study can use."""

import warnings

from ..datasets.catalog import dataset_classes
from ..models.lookup import model_classes
from .catalog.augmentations import OURS, STOCK
from .catalog.models import ADAPTERS, CLASSICAL, SHORT_NAMES
from .splitting.protocols import PROTOCOLS
from .studies.files import shipped_studies
from .study import load_study


def listing() -> dict[str, dict[str, str] | list[str]]:
    """Map each heading to its names, with a description where there is one."""
    return {
        "Studies": {name: load_study(path).description for name, path in shipped_studies().items()},
        "Protocols": {name: protocol.description for name, protocol in PROTOCOLS.items()},
        "Models": [*SHORT_NAMES, *CLASSICAL, *ADAPTERS],
        "Models, by class name": sorted(model_classes()),
        "Augmentations (join several with +)": ["none", *OURS],
        "Augmentations of braindecode": list(STOCK),
        "Datasets (or a file or folder of your own)": _imagery_datasets(),
    }


def _imagery_datasets() -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        return [name for name, cls in dataset_classes().items() if cls().paradigm == "imagery"]
