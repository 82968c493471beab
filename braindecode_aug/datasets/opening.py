"""Open a dataset by its name, by its path, or from a MOABB object.

MOABB takes seconds to import, so it is imported only for its own datasets.
"""

import difflib
import warnings
from pathlib import Path
from typing import Any

from .._core.arguments import match_name, spelling
from .._core.files import read_index
from .layouts.layout import find_layout
from .loading.folder import Folder
from .loading.local import LocalSource
from .loading.source import Source, classes_among
from .settings import Data, Preprocessing

_ALIASES = {"2a": "BNCI2014_001", "2b": "BNCI2014_004"}


def open_source(data: Data, preprocessing: Preprocessing, dataset: Any = None) -> Source:
    """Open the dataset that `data` names, or the MOABB `dataset` if one is given."""
    resolved = dataset or look_up(data)
    if isinstance(resolved, Path):
        folder = Folder(find_layout(resolved, data), preprocessing)
        return LocalSource(folder, {name: name for name in folder.classes}, data, preprocessing)

    from .adapters import FolderDataset, folder_of
    from .loading.paradigm import MoabbSource

    if isinstance(resolved, FolderDataset):
        class_of = classes_among(resolved.event_id, data.events)
        return LocalSource(folder_of(resolved), class_of, data, preprocessing)
    return MoabbSource(resolved, data, preprocessing)


def look_up(data: Data) -> Any:
    """Return the path or the MOABB dataset that `data.dataset` names."""
    name, path = data.dataset, Path(data.dataset).expanduser()
    if len(path.parts) != 1 or name != path.name:
        if not path.exists():
            kind = "file" if path.suffix else "folder"
            raise ValueError(f"There is no {kind} {path}.{_nearest_path(path)}")
        return path

    known = [*_dataset_names(), *_ALIASES]
    if path.exists() and spelling(name) not in map(spelling, known):
        return path
    local_folders = [one.name for one in Path().iterdir() if one.is_dir() and one.name[0] != "."]
    if (matched := match_name("dataset", name, [*known, *local_folders])) not in known:
        return Path(matched)

    from .adapters import make_dataset

    with warnings.catch_warnings(action="ignore"):
        return make_dataset(_ALIASES.get(matched, matched), data)


def _dataset_names() -> list[str]:
    if index := read_index():
        return index["datasets"]

    from .adapters import dataset_classes

    return list(dataset_classes())


def _nearest_path(path: Path) -> str:
    parent = next(parent for parent in path.absolute().parents if parent.is_dir())
    wrong, *rest = path.absolute().relative_to(parent).parts
    near = difflib.get_close_matches(wrong, [one.name for one in parent.iterdir()], n=1)
    return f" Did you mean {parent.joinpath(near[0], *rest).resolve()}?" if near else ""
