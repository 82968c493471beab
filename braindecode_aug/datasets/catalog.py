"""Open a dataset by its name or its folder."""

import difflib
import inspect
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
from moabb.datasets import PhysionetMI
from moabb.datasets.base import BaseDataset
from moabb.datasets.utils import dataset_list

from .._core.arguments import match_name, spelling
from .bids import BIDSFolder, find_recordings
from .epochs import EpochsFolder
from .simulated import SimulatedMotorImagery

_ALIASES = {"2a": "BNCI2014_001", "2b": "BNCI2014_004"}


def dataset_classes() -> dict[str, type[BaseDataset]]:
    """Map "simulated" and the name of each of MOABB's datasets to its class."""
    known = {cls.__name__: cls for cls in dataset_list if "Fake" not in cls.__name__}
    return {"simulated": SimulatedMotorImagery, **dict(sorted(known.items()))}


def open_dataset(
    name: str,
    options: Mapping[str, Any],
    events: Sequence[str] | None = None,
    window: tuple[float | None, float | None] = (None, None),
) -> BaseDataset:
    """Make the dataset that `name` names, reading or downloading no more than `events` need."""
    classes = dataset_classes()
    classes |= {alias: classes[full] for alias, full in _ALIASES.items()}
    folder = Path(name).expanduser()
    is_path = len(folder.parts) != 1 or name != folder.name
    if is_path or (folder.is_dir() and spelling(name) not in map(spelling, classes)):
        return _open_folder(folder, options, events, window)
    here = [path.name for path in Path().iterdir() if path.is_dir() and path.name[0] != "."]
    found = match_name("dataset", name, [*classes, *here])
    if found not in classes:
        return _open_folder(Path(found), options, events, window)
    dataset = _construct(classes[found], options)
    if dataset.paradigm != "imagery":
        raise ValueError(f"{found} is a {dataset.paradigm} dataset; choose one of motor imagery.")
    if isinstance(dataset, PhysionetMI) and events:
        wanted = set(map(spelling, events))
        if wanted <= {"lefthand", "righthand"}:
            dataset.feet_runs = []
        elif wanted <= {"hands", "feet"}:
            dataset.hand_runs = []
    return dataset


def _open_folder(
    folder: Path,
    options: Mapping[str, Any],
    events: Sequence[str] | None,
    window: tuple[float | None, float | None],
) -> BaseDataset:
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Give the folder that holds the recordings.")
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}.{_nearest_folder(folder)}")
    if find_recordings(folder):
        given = {"events": events, "tmin": window[0] or 0.0, "tmax": window[1]}
        return _construct(BIDSFolder, options, path=folder, **given)
    return _construct(EpochsFolder, options, path=folder)


def _nearest_folder(folder: Path) -> str:
    parent = next(parent for parent in folder.absolute().parents if parent.is_dir())
    wrong, *rest = folder.absolute().relative_to(parent).parts
    siblings = [path.name for path in parent.iterdir() if path.is_dir()]
    near = difflib.get_close_matches(wrong, siblings, n=1)
    return f" Did you mean {parent.joinpath(near[0], *rest).resolve()}?" if near else ""


def _construct(cls: type[BaseDataset], options: Mapping[str, Any], **given: Any) -> BaseDataset:
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    named = [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name not in given]
    what = f"option of {cls.__name__}"
    return cls(**given, **{match_name(what, key, named): value for key, value in options.items()})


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
