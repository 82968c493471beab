"""Find a BIDS folder's recordings, and the tables that apply to each."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..._core.names import label_key
from .names import files_under

_FORMATS = (".edf", ".bdf", ".vhdr", ".set", ".fif")  # in the order in which one is preferred
_NOT_RAW = ("derivatives", "sourcedata", "code")
# These entities distinguish versions or parts of one recording.
_VERSIONS = ("proc", "desc", "split")


@dataclass(frozen=True)
class BIDSFile:
    """A file that is named by its entities, as sub-01_task-mi_eeg.edf."""

    path: Path

    @cached_property
    def entities(self) -> dict[str, str]:
        pairs = (part.partition("-") for part in self.path.stem.split("_")[:-1])
        return {key.casefold(): value for key, _, value in pairs}

    @cached_property
    def keys(self) -> frozenset[tuple[str, str]]:
        return frozenset((key, label_key(value)) for key, value in self.entities.items())

    @cached_property
    def root(self) -> Path | None:
        """The dataset's folder, which holds the subject's."""
        return next((p.parent for p in self.path.parents[:3] if p.name.startswith("sub-")), None)

    def sidecar(self, suffix: str) -> Path | None:
        """Return the nearest table whose entities are a subset of this file's, as BIDS inheritance does."""
        top = self.root or self.path.parent
        for folder in self.path.parents[: self.path.parents.index(top) + 1]:
            if tables := [table for table in _tables_in(folder, suffix) if table.keys <= self.keys]:
                most = max(len(table.keys) for table in tables)
                first, *rivals = (table.path for table in tables if len(table.keys) == most)
                if rivals:
                    raise ValueError(
                        f"Both {first} and {rivals[0]} apply to {self.path.name}; keep one."
                    )
                return first
        return None

    def electrodes(self) -> Path | None:
        """Return an electrodes.tsv in the file's folder, in any coordinate space."""
        tables = _tables_in(self.path.parent, "electrodes")
        matching = (
            file for file in tables if {k for k in file.keys if k[0] != "space"} <= self.keys
        )
        return next((file.path for file in matching), None)


def _tables_in(folder: Path, suffix: str) -> list[BIDSFile]:
    name = re.compile(rf"([^.].*_)?{suffix}\.tsv")
    return [BIDSFile(path) for path in sorted(folder.iterdir()) if name.fullmatch(path.name)]


def find_recordings(path: Path) -> list[BIDSFile]:
    """List the raw EEG recordings of a BIDS folder or of a part of one, without derivatives."""
    files = [path]
    if not path.is_file():
        files = [f for f in files_under(path) if f.relative_to(path).parts[0] not in _NOT_RAW]
    files = [f for f in files if f.suffix.casefold() in _FORMATS and f.parent.name == "eeg"]
    named = [BIDSFile(file) for file in files if re.fullmatch(r"sub-.+_eeg", file.stem)]
    roots = sorted({file.root for file in named if file.root}, key=lambda root: len(root.parts))
    if not all(root.is_relative_to(roots[0]) for root in roots):
        raise ValueError(
            f"{path} contains several BIDS datasets, such as {roots[0]} and {roots[1]}. Choose one."
        )
    return [file for file in named if file.root and file.root == roots[0]]


def one_file_each(recordings: list[BIDSFile]) -> tuple[list[BIDSFile], list[str]]:
    """Keep one version of each recording, and return a note for each other version."""
    versions = defaultdict(list)
    for recording in recordings:
        if (
            label_key(recording.entities.get("split", "1")) == "1"
        ):  # MNE reads the later parts with it.
            versions[frozenset(pair for pair in recording.keys if pair[0] not in _VERSIONS)].append(
                recording
            )
    kept, notes = [], []
    for files in versions.values():
        files.sort(key=lambda file: (len(file.keys), _FORMATS.index(file.path.suffix.casefold())))
        kept.append(files[0])
        first, *copies = (file.path.name for file in files)
        notes += [
            f"{name} is left out, because it is another version of {first}." for name in copies
        ]
    return kept, notes


def pooling_notes(recordings: list[BIDSFile]) -> list[str]:
    """Return a note about recordings that are pooled although their task or acquisition differs."""
    notes = []
    keys = {key for file in recordings for key in file.entities}
    for key in sorted(keys - {"sub", "ses", "run", "split"}):
        values = sorted({recording.entities.get(key, "none") for recording in recordings})
        if len(values) > 1:
            pattern = f"--pattern '*_{key}-{next(v for v in values if v != 'none')}_*'"
            notes.append(
                f"Recordings that differ in {key} ({', '.join(values)}) are pooled. If they do not belong "
                f"together, choose one, as in {pattern}."
            )
    return notes
