"""Find the recordings under a path, and the reader of each."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..._core.names import natural_order
from ..formats import competition
from ..formats.arrays import load_npy, read_arrays, read_class_folders
from ..formats.mne_files import read_eeglab, read_fif, read_raw
from ..formats.recording import Hints, Recording, check_size
from ..formats.tables import read_text
from ..formats.xdf import read_xdf
from .names import files_under, relative

# The reader of each ending.
FORMATS: dict[str, Callable[[Path, Hints], Recording]] = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".cnt"), read_raw),
    **dict.fromkeys((".fif", ".fif.gz"), read_fif),
    ".set": read_eeglab,
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_text),
    **dict.fromkeys((".npz", ".mat", ".npy"), read_arrays),
}


@dataclass(frozen=True)
class Candidate:
    """A file, or the files of some class folders, that may be a recording."""

    path: Path
    files: list[Path]
    reader: Callable[[Hints], Recording]

    def read(self, hints: Hints) -> Recording:
        check_size(sum(file.stat().st_size for file in self.files))
        return self.reader(hints)


def find_candidates(path: Path, pattern: re.Pattern[str] | None) -> list[Candidate]:
    """List what may be recordings in a file or under a folder."""
    files = [path] if path.is_file() else [file for file in files_under(path) if _ending(file)]
    if path.is_file() and not _ending(path):
        raise ValueError(f"{path} is of no known kind. Known: {', '.join(FORMATS)}.")
    labels = _label_files(files, path)
    if pattern is not None and path.is_dir():
        if files and not any(pattern.search(relative(file, path)) for file in files):
            raise ValueError(
                f"The pattern matches no file under {path}, such as {relative(files[0], path)}."
            )
        files = [file for file in files if pattern.search(relative(file, path))]
    taken = {file for found in labels.values() for file in found}
    trials = _class_folders([file for file in files if _ending(file) == ".npy" and path.is_dir()])
    taken |= {file for group in trials.values() for file in group}
    candidates = [
        Candidate(folder, group, partial(read_class_folders, group))
        for folder, group in trials.items()
    ]
    for file in files:
        if file in labels:
            candidates.append(Candidate(file, [file], partial(_read_gdf, file, labels[file])))
        elif file not in taken and not _is_beside_an_array(file):
            candidates.append(Candidate(file, [file], partial(FORMATS[_ending(file)], file)))
    # Of a recording and its split parts or copies, the one with the shortest name is read first.
    return sorted(candidates, key=lambda one: natural_order(str(one.path.with_suffix(""))))


def _ending(file: Path) -> str:
    return next((ending for ending in FORMATS if file.name.casefold().endswith(ending)), "")


def _read_gdf(file: Path, label_files: list[Path], hints: Hints) -> Recording:
    recording = FORMATS[".gdf"](file, hints)
    competition.complete(recording, file, label_files)
    return recording


def _label_files(files: list[Path], path: Path) -> dict[Path, list[Path]]:
    """Map each GDF file to the .mat files of its name, the nearest first."""
    by_stem = defaultdict(list)
    nearby = [*path.parent.iterdir(), *path.parent.glob("*/*.mat")] if path.is_file() else files
    for file in nearby:
        if _ending(file) == ".mat":
            by_stem[file.stem.casefold()].append(file)
    return {
        gdf: sorted(by_stem[gdf.stem.casefold()], key=lambda mat: mat.parent != gdf.parent)
        for gdf in files
        if _ending(gdf) == ".gdf"
    }


def _dimensions(file: Path) -> int | None:
    try:
        return sum(length > 1 for length in load_npy(file).shape)
    except (ValueError, OSError, EOFError):
        return None  # Reading it will say what is wrong.


def _is_beside_an_array(file: Path) -> bool:
    """Tell labels, which are read with the signal of their folder."""
    return _ending(file) == ".npy" and _dimensions(file) in (0, 1)


def _class_folders(arrays: list[Path]) -> dict[Path, list[Path]]:
    """Group the arrays that are one trial each by the folder that holds their classes' folders."""
    groups = defaultdict(list)
    for file in arrays:
        groups[file.parent.parent].append(file)
    return {
        folder: sorted(files, key=lambda file: (natural_order(file.name), file.parent.name))
        for folder, files in groups.items()
        if len({file.parent for file in files}) > 1
        and len({_dimensions(file) for file in files} - {None}) == 1
        and _dimensions(files[0]) != 3
    }
