"""What is known of a file whose labels lie elsewhere."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..formats.recording import Recording


@dataclass(frozen=True)
class Unlabelled:
    """A file with a signal, and with fewer than two kinds of marker."""

    path: Path
    is_continuous: bool
    is_one_trial: bool  # else it holds cut trials, or a cue for each of several
    marker_names: frozenset[str]
    label_counts: frozenset[int]  # the numbers of labels that could fit it

    @classmethod
    def of(cls, path: Path, recordings: Sequence[Recording]) -> "Unlabelled":
        markers = Counter(marker.name for one in recordings for marker in one.markers)
        is_continuous = all(one.is_continuous for one in recordings)
        has_cues = len(markers) == 1 and markers.total() > 1
        sizes = (n for one in recordings for n in one.X.shape[one.is_continuous :])
        counts = frozenset([*sizes, *markers.values()])
        return cls(path, is_continuous, is_continuous and not has_cues, frozenset(markers), counts)
