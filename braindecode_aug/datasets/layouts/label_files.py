"""Pair label files with the signals that they belong to."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..formats.arrays import signal_names
from ..formats.labels import could_label, has_labels
from ..formats.lookup import extension, reading
from ..formats.recording import Recording
from ..formats.variables import Variables, name_parts, read_variables

_EXTENSIONS = (".npy", ".npz", ".mat", ".txt", ".csv", ".tsv")
_MAX_SIZE = 30 * 2**20  # bytes
_PERIOD = re.compile(r"\d.*|train.*|test.*|eval.*|val(id.*)?|pre|post|.+day")


@dataclass(frozen=True)
class Unlabelled:
    """A file with a signal, and with fewer than two kinds of marker."""

    path: Path
    is_continuous: bool
    is_one_trial: bool  # otherwise it holds epochs, or several cues
    marker_names: frozenset[str]
    label_counts: frozenset[int]  # the numbers of labels that could fit it

    @classmethod
    def of(cls, path: Path, recordings: Sequence[Recording]) -> "Unlabelled":
        markers = Counter(marker.name for part in recordings for marker in part.markers)
        is_continuous = all(part.is_continuous for part in recordings)
        has_cues = len(markers) == 1 and markers.total() > 1
        sizes = (n for part in recordings for n in part.X.shape[part.is_continuous :])
        counts = frozenset([*sizes, *markers.values()])
        return cls(path, is_continuous, is_continuous and not has_cues, frozenset(markers), counts)


def pair_files(
    signals: Sequence[Unlabelled], others: Collection[Path], root: Path, has_recordings: bool
) -> dict[Path, list[Path]]:
    """Map each signal to its label files, and to its metadata files such as fs.npy.

    `others` are the files nearby that are not known to be recordings. A label file is paired with
    the signal of the same name in any folder, or else with the one in its folder whose size matches.
    Labels that fit several signals are an error, unless the folder `has_recordings` with markers.
    """
    by_stem, by_folder = defaultdict(list), defaultdict(list)
    for file in set(others) - {signal.path for signal in signals}:
        if extension(file) in _EXTENSIONS:
            by_stem[_stem_parts(file)].append(file)
            by_folder[file.parent].append(file)
    contents, metadata = cache(_small_arrays), {}
    claims: dict[tuple[int, bool], dict[Path, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for signal in signals:
        path = signal.path
        metadata[path] = _metadata_files(path, by_folder[path.parent], contents)
        for file in {*by_stem[_stem_parts(path)], *by_folder[path.parent]}:
            if (closeness := _closeness(path, file, root)) and has_labels(contents(file)):
                variables = {n: v for f in (*metadata[path], file) for n, v in contents(f).items()}
                fits = could_label(variables, signal.label_counts, signal.is_continuous)
                claims[closeness, fits][file].append(path)
    paired: dict[Path, list[Path]] = defaultdict(list)
    for (_, fits), claimed in sorted(claims.items(), reverse=True):
        taken = {*paired, *(file for files in paired.values() for file in files)}
        for file in sorted(claimed.keys() - taken):
            rivals = [path for path in claimed[file] if path not in taken]
            # One recording in several formats may share its labels: the copies are left out later.
            if fits and len({path.with_suffix("") for path in rivals}) > 1:
                if has_recordings:
                    continue
                raise ValueError(
                    f"The labels in {file} could belong to {rivals[0].name} or to {rivals[1].name}. Give "
                    "each signal its own label file, named like X_day1.npy and y_day1.npy, or choose "
                    f"one signal, as in --pattern '{rivals[0].name}'."
                )
            # A single signal is paired even with labels that do not fit, so that its error names
            # them.
            for path in rivals if fits or len(rivals) == 1 else ():
                paired[path].append(file)
    return {path: [*metadata[path], *files] for path, files in paired.items()}


def variables_in(files: Sequence[Path]) -> dict[str, np.ndarray]:
    """Read the arrays of several files. A repeated name is prefixed with its file's name."""
    variables: dict[str, np.ndarray] = {}
    for file in files:
        for name, values in read_variables(file)[0].items():
            variables[f"{file.name}.{name}" if name in variables else name] = values
    return variables


def _small_arrays(file: Path) -> Variables:
    """Return the arrays of a small file that holds no signal, and none for any other file."""
    try:
        with reading(file):
            variables = read_variables(file)[0] if file.stat().st_size < _MAX_SIZE else {}
            is_table = sum(v.ndim == 1 and len(v) > 5000 for v in variables.values()) > 3
            return {} if is_table or signal_names(variables) else variables
    except ValueError:
        return {}


def _stem_parts(file: Path) -> frozenset[str]:
    return name_parts(re.sub(r"[-_](raw|epo)$", "", file.name[: -len(extension(file))]))


def _closeness(signal: Path, labels: Path, root: Path) -> int:
    """Rank a pair: 3 for the same name and folder, 2 for the same name, 1 for the same folder."""
    names = [_stem_parts(file) for file in (signal, labels)]
    folders = [name_parts(str(file.parent.relative_to(root))) for file in (signal, labels)]
    if names[0] == names[1] and folders[0] == folders[1]:
        return 3
    if names[0] == names[1]:
        return 2 if names[0] and not _contradict(*folders) else 0
    return 1 if signal.parent == labels.parent and not _contradict(*names) else 0


def _contradict(first: frozenset[str], second: frozenset[str]) -> bool:
    """Return whether two names denote different recordings, such as day1 and day2."""
    periods = [set(filter(_PERIOD.fullmatch, parts)) for parts in (first, second)]
    return all(periods) and periods[0] != periods[1]


def _metadata_files(
    signal: Path, nearby: list[Path], contents: Callable[[Path], Variables]
) -> list[Path]:
    """List the files in a signal's folder that describe it, such as fs.npy and ch_names.npy."""
    files = [file for file in sorted(nearby) if extension(file) == ".npy"]
    files = [file for file in files if not _contradict(_stem_parts(signal), _stem_parts(file))]
    return [file for file in files if contents(file) and not has_labels(contents(file))]
