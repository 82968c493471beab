"""Open a dataset by its name or its path."""

import difflib
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
from moabb.datasets import PhysionetMI
from moabb.datasets.base import BaseDataset
from moabb.datasets.utils import dataset_list

from ..._core.arguments import match_name, spelling
from ..epoching.classes import split_event
from ..readers import READERS, Request, construct
from ..simulated import SimulatedMotorImagery

_ALIASES = {"2a": "BNCI2014_001", "2b": "BNCI2014_004"}


def dataset_classes() -> dict[str, type[BaseDataset]]:
    """Map "simulated" and the name of each of MOABB's datasets to its class."""
    known = {cls.__name__: cls for cls in dataset_list if "Fake" not in cls.__name__}
    return {"simulated": SimulatedMotorImagery, **dict(sorted(known.items()))}


def open_dataset(name: str, request: Request) -> BaseDataset:
    """Make the dataset that `name` names, reading or downloading no more than is needed."""
    classes = dataset_classes()
    classes |= {alias: classes[full] for alias, full in _ALIASES.items()}
    folder = Path(name).expanduser()
    is_path = len(folder.parts) != 1 or name != folder.name
    if is_path or (folder.exists() and spelling(name) not in map(spelling, classes)):
        return _open_folder(folder, request)
    here = [path.name for path in Path().iterdir() if path.is_dir() and path.name[0] != "."]
    found = match_name("dataset", name, [*classes, *here])
    if found not in classes:
        return _open_folder(Path(found), request)
    request.refuse_hints(found)
    if request.pattern:
        raise ValueError(f"A pattern is for a folder of files, and {found} is none. Leave it out.")
    dataset = construct(classes[found], request.options)
    if dataset.paradigm != "imagery":
        raise ValueError(f"{found} is a {dataset.paradigm} dataset; choose one of motor imagery.")
    if isinstance(dataset, PhysionetMI) and request.events:
        wanted = {spelling(split_event(event)[1]) for event in request.events}
        if wanted <= {"lefthand", "righthand"}:
            dataset.feet_runs = []
        elif wanted <= {"hands", "feet"}:
            dataset.hand_runs = []
    return dataset


def _open_folder(folder: Path, request: Request) -> BaseDataset:
    if not folder.exists():
        kind = "file" if folder.suffix else "folder"
        raise ValueError(f"There is no {kind} {folder}.{_nearest_folder(folder)}")
    return next(filter(None, (reader(folder, request) for reader in READERS)))


def _nearest_folder(folder: Path) -> str:
    parent = next(parent for parent in folder.absolute().parents if parent.is_dir())
    wrong, *rest = folder.absolute().relative_to(parent).parts
    siblings = [path.name for path in parent.iterdir()]
    near = difflib.get_close_matches(wrong, siblings, n=1)
    return f" Did you mean {parent.joinpath(near[0], *rest).resolve()}?" if near else ""


@contextmanager
def explain_download(name: str, subject: Any) -> Iterator[None]:
    """Turn a failed download into an error that says which file to put where."""
    try:
        yield
    except Exception as error:
        # MOABB's errors name neither; its download function knows both.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        calls = [frame.f_locals for frame in frames if frame.f_code.co_name == "data_dl"]
        if calls and "destination" in calls[-1]:
            what, where = calls[-1]["url"], calls[-1]["destination"]
        elif type(error).__module__.startswith(
            ("requests", "urllib", "httpx", "moabb.datasets.download")
        ):
            what, where = "its files", mne.get_config("MNE_DATA", "~/mne_data")
        else:
            raise
        raise ConnectionError(
            f"Could not download subject {subject} of {name} ({type(error).__name__}). Fetch "
            f"{what} on a machine with a network and save it as {where}, or set MNE_DATA to a "
            "folder that already holds the dataset."
        ) from error
