"""What the gallery of tutorials calls."""

import logging
import warnings
from typing import Any

import mne


def reset(gallery_conf: dict[str, Any], fname: str | None) -> None:
    """Lower the verbosity of MNE and MOABB before each tutorial, and keep paths out of warnings."""
    mne.set_log_level("error")
    logging.getLogger("moabb").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="moabb|mne|h5py")
    warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"
