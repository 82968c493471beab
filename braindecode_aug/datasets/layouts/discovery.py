"""Read the files of a layout in turn, and tell the recordings from the rest."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..._core.names import natural_order
from ..formats import competition
from ..formats.arrays import load_npy, read_class_folders
from ..formats.lookup import FORMATS, extension, reading
from ..formats.recording import NotARecordingError, Recording, check_size
from ..formats.sidecars import apply_sidecars
from .bids import BIDSFile
from .layout import Layout
from .names import files_under, relative


@dataclass(frozen=True)
class Candidate:
    """A file, or the files of some class folders, that may be a recording."""

    path: Path
    files: list[Path]
    reader: Callable[[], Recording]

    def read(self) -> Recording:
        check_size(sum(file.stat().st_size for file in self.files))
        return self.reader()

    def identifying_path(self, layout: Layout) -> Path:
        """Class folders go by the folder that holds them, but a pattern by any of their files."""
        if layout.data.pattern or self.path.is_file():
            return self.files[0]
        return self.path / "trials.npy" if self.path == layout.root else Path(f"{self.path}.npy")


def read_recordings(layout: Layout, notes: list[str]) -> Iterator[tuple[Candidate, Recording]]:
    """Yield each recording, and add a note for each file that is none."""
    others, parts, n_found = [], set[Path](), 0
    for candidate in _candidates(layout):
        if candidate.path.resolve() in parts:
            continue
        with reading(candidate.path):
            try:
                recording = candidate.read()
            except NotARecordingError as error:
                others.append((candidate.path, error))
                continue
        parts |= {part.resolve() for part in recording.parts}
        n_found += 1
        yield candidate, recording
    if not n_found and others:
        file, cause = max(others, key=lambda other: other[0].stat().st_size)
        raise ValueError(f"Could not read {file}: {cause}")
    if not n_found:
        raise ValueError(f"{layout.path} holds no recording. Known kinds: {', '.join(FORMATS)}.")
    notes += [f"{relative(file, layout.root)} is left out: {cause}" for file, cause in others]


def _candidates(layout: Layout) -> list[Candidate]:
    path, files = layout.path, layout.files
    labels = _label_files(files, path)
    trials = _class_folders([file for file in files if extension(file) == ".npy" and path.is_dir()])
    taken = {file for group in (*labels.values(), *trials.values()) for file in group}
    candidates = [
        Candidate(folder, group, partial(read_class_folders, group, layout.data))
        for folder, group in trials.items()
    ]
    candidates += [
        Candidate(file, [file], partial(_read, file, layout, labels.get(file)))
        for file in files
        if file not in taken and not _is_beside_an_array(file)
    ]
    # Of a recording and its split parts or copies, the one with the shortest name is read first.
    return sorted(candidates, key=lambda one: natural_order(str(one.path.with_suffix(""))))


def _read(file: Path, layout: Layout, label_files: list[Path] | None) -> Recording:
    recording = FORMATS[extension(file)](file, layout.data)
    recording.separate_breaks()
    if label_files is not None:
        competition.complete(recording, file, label_files)
    if layout.has_sidecars:
        apply_sidecars(recording, *map(BIDSFile(file).sidecar, ("events", "channels")))
    return recording


def _label_files(files: list[Path], path: Path) -> dict[Path, list[Path]]:
    """Map each GDF file to the .mat files of its name, the nearest first."""
    by_stem = defaultdict(list)
    nearby = (
        [*path.parent.iterdir(), *path.parent.glob("*/*.mat")]
        if path.is_file()
        else files_under(path)
    )
    for file in nearby:
        if extension(file) == ".mat":
            by_stem[file.stem.casefold()].append(file)
    return {
        gdf: sorted(by_stem[gdf.stem.casefold()], key=lambda mat: mat.parent != gdf.parent)
        for gdf in files
        if extension(gdf) == ".gdf"
    }


def _dimensions(file: Path) -> int | None:
    try:
        return sum(length > 1 for length in load_npy(file).shape)
    except (ValueError, OSError, EOFError):
        return None  # Reading it will say what is wrong.


def _is_beside_an_array(file: Path) -> bool:
    """Tell labels, which are read with the signal of their folder."""
    return extension(file) == ".npy" and _dimensions(file) in (0, 1)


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
