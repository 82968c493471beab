"""Recognise how a folder is organised, and list the files to read."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

from ..._core.arguments import match_name
from ..._core.names import label_key
from ..formats.lookup import extension, extensions
from ..settings import Data
from .bids import find_recordings, one_file_each, pooling_notes
from .names import compile_pattern, entity, files_under, relative

_EPOCHS_FILE = re.compile(r"[-_]epo\.fif(\.gz)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The files to read under a path, and the settings to read them with."""

    path: Path  # a file or a folder
    files: list[Path]
    data: Data  # the user's settings, completed by the layout's defaults
    notes: list[str] = field(default_factory=list)
    has_sidecars: bool = False
    is_named_by_standard: bool = False  # whether the files' names state subjects and sessions

    @property
    def root(self) -> Path:
        return self.path if self.path.is_dir() else self.path.parent


def find_layout(path: Path, data: Data) -> Layout:
    """Interpret a path as BIDS, or else as epochs files named by subject, or else as other files."""
    path = path.absolute()
    if find_recordings(path):
        return bids_layout(path, data)
    if data.options:
        raise ValueError(f"data.options does not apply to {path}. Remove it.")
    if path.is_dir() and not data.pattern and _named_epochs_files(path):
        return epochs_layout(path, data)
    if path.is_file() and not extension(path):
        raise ValueError(f"{path} has an unsupported format. Supported: {', '.join(extensions())}.")
    return Layout(path, _select(_known_files(path), path, data), data)


def bids_layout(path: Path, data: Data) -> Layout:
    """List one file for each raw recording of a BIDS folder."""
    by_path = {file.path: file for file in find_recordings(path)}
    if not by_path:
        raise ValueError(f"{path} contains no BIDS EEG recording.")
    recordings = [by_path[file] for file in _select(list(by_path), path, data)]
    options = {match_name("BIDS option", key, ["task"]): v for key, v in data.options.items()}
    if options.get("task") is not None:
        tasks = sorted({file.entities.get("task", "") for file in recordings})
        task = match_name("task", options["task"], tasks)
        recordings = [file for file in recordings if file.entities.get("task") == task]
    recordings, notes = one_file_each(recordings)
    data = data.model_copy(update={"trial_length": data.trial_length or "median"})
    files = [file.path for file in recordings]
    notes += pooling_notes(recordings)
    return Layout(path, files, data, notes, has_sidecars=True, is_named_by_standard=True)


def epochs_layout(root: Path, data: Data) -> Layout:
    """List the files named like sub-01_ses-1-epo.fif."""
    named = _named_epochs_files(root)
    if not (files := _select(named, root, data)):
        raise ValueError(f"{root} contains no epochs file named like sub-01_ses-1-epo.fif.")
    seen: dict[tuple[str, ...], Path] = {}
    for file in files:
        stem = _EPOCHS_FILE.sub("", relative(file, root))
        labels = (label_key(entity(key, stem)) for key in ("sub", "ses"))
        if (other := seen.setdefault((*labels, stem.rpartition("/")[2].casefold()), file)) != file:
            first, second = sorted([other, file])
            raise ValueError(f"{first} and {second} name the same recording; keep one.")
    notes = []
    if others := sorted(set(_known_files(root)) - set(named)):
        names = relative(others[0], root) + (f" and {len(others) - 1} more" if others[1:] else "")
        notes.append(f"{names}: Left out, as it is not an epochs file named sub-….")
    return Layout(root, files, data, notes, is_named_by_standard=True)


def _known_files(path: Path) -> list[Path]:
    return [path] if path.is_file() else [file for file in files_under(path) if extension(file)]


def _named_epochs_files(root: Path) -> list[Path]:
    files = filter(lambda file: _EPOCHS_FILE.search(file.name), files_under(root))
    return [file for file in files if entity("sub", relative(file, root))]


def _select(files: list[Path], path: Path, data: Data) -> list[Path]:
    """Keep the files that match the user's pattern, and that the user has not excluded."""
    if not (files and path.is_dir()):
        return files
    names = {file: relative(file, path) for file in files}
    example = f"under {path}, such as {names[files[0]]}"
    if data.pattern:
        pattern = compile_pattern(data.pattern)
        if not (files := [file for file in files if pattern.search(names[file])]):
            raise ValueError(f"The pattern matches no file {example}.")
    for entry in data.exclude or ():
        if not (excluded := {file for file, name in names.items() if _lies_in(name, entry)}):
            raise ValueError(f"The entry {entry!r} of data.exclude matches no file {example}.")
        if not (files := [file for file in files if file not in excluded]):
            raise ValueError(f"data.exclude excludes every file under {path}.")
    return files


def _lies_in(name: str, entry: str) -> bool:
    """Return whether a file, or one of its folders, matches a wildcard entry of `data.exclude`."""
    wanted = PurePosixPath(entry.replace("\\", "/")).as_posix().replace("[", "[[]")
    return any(fnmatch(str(path), wanted) for path in (name, *PurePosixPath(name).parents))
