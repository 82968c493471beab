"""What the gallery of tutorials calls."""

import logging
import warnings
from typing import Any

import mne


def reset(gallery_conf: dict[str, Any], fname: str | None) -> None:
    """Lower the verbosity of MNE and MOABB before each tutorial."""
    mne.set_log_level("error")
    logging.getLogger("moabb").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="moabb|mne|h5py")
