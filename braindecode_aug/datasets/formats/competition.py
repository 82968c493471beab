"""BCI Competition IV 2a and 2b, in the GDF files that the competition distributes.

The codes and names are from the descriptions of the datasets: Brunner et al., "BCI Competition 2008,
Graz data set A", and Leeb et al., "Graz data set B".
"""

import re
from pathlib import Path

import numpy as np

from ..settings import Data
from .labels import choose_labels
from .recording import Recording
from .variables import Variables

_NAME = re.compile(r"(?:A(\d\d)|B(\d\d)(0[1-5]))([TE])\.gdf", re.IGNORECASE)
_UNKNOWN_CUE, _FIRST_CUE, _REJECTED, _NEW_RUN = "783", 769, "1023", "32766"
# 2a's files name only five of its channels.
CHANNELS_2A = (
    *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2"),
    *("C4", "C6", "CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
)


def competition_names(path: Path) -> tuple[str, str] | None:
    """Return the subject, and the session as MOABB calls it, of a file such as B0104E.gdf."""
    if not (match := _NAME.fullmatch(path.name)):
        return None
    is_test = match[4].upper() == "E"
    number = int(match[3]) - 1 if match[3] else int(is_test)
    return match[1] or match[2], f"{number}{'test' if is_test else 'train'}"


def complete_recording(recording: Recording, path: Path, label_variables: Variables) -> bool:
    """Name the channels of 2a, and label the cues of an evaluation session.

    Returns whether the file has such unlabelled cues.
    """
    names = recording.ch_names
    if len(names) >= 22 and all(names[i].endswith(CHANNELS_2A[i]) for i in (0, 7, 9, 11, 19)):
        recording.ch_names = [*CHANNELS_2A, *names[22:]]
    recording.gaps += [round(start) for start, _, name in recording.markers if name == _NEW_RUN]
    if any(marker.name == _REJECTED for marker in recording.markers):
        recording.notes.append("Trials that are marked as artefacts (1023) are kept.")
    unknown = [i for i, marker in enumerate(recording.markers) if marker.name == _UNKNOWN_CUE]
    if not unknown:
        return False
    if not label_variables:
        recording.missing_labels = (
            f"its cues ({_UNKNOWN_CUE}) are unlabelled. Put the competition's true labels, "
            f"{path.stem}.mat, in the same folder."
        )
        return True
    labels = choose_labels(label_variables, [len(unknown)], Data())[1]
    if not np.isin(labels, (1, 2, 3, 4)).all():
        raise ValueError("its label file has classes other than 1 to 4.")
    for i, label in zip(unknown, labels, strict=True):
        recording.markers[i] = recording.markers[i]._replace(name=str(_FIRST_CUE + int(label) - 1))
    recording.notes.append(f"The cues {_UNKNOWN_CUE} are labelled from the file of true labels.")
    return True
