"""MOABB datasets: its own and the simulated one by name, and local folders as datasets."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
from moabb.datasets import PhysionetMI
from moabb.datasets.base import BaseDataset
from moabb.datasets.utils import dataset_list

from .._core.arguments import match_name, parameters_of, spelling
from .epoching.classes import split_event
from .isolated import PrecutDataset, isolate_trials
from .layouts.layout import bids_layout, epochs_layout
from .loading.folder import Folder
from .settings import FOR_FILES, Data, Preprocessing
from .simulated import SimulatedMotorImagery

_CONTEXT_SECONDS = 3.0


class FolderDataset(PrecutDataset):
    """The trials of a folder, concatenated so that a paradigm can epoch them again."""

    def __init__(self, folder: Folder, kind: str) -> None:
        self._folder, self.root = folder, folder.path
        self.notices, self.marker_counts = folder.notices, folder.marker_counts
        super().__init__(
            list(folder.subjects),
            *folder.window,
            sessions_per_subject=min(map(len, folder.subjects.values())),
            events={name: code for code, name in enumerate(folder.classes, start=1)},
            # MOABB caches results by this code, so two folders must not share one.
            code=f"{kind}-{zlib.crc32(bytes(folder.path)):08x}",
        )

    def data_path(self, subject: Any, *args: Any, **kwargs: Any) -> list[Path]:
        """List a subject's files."""
        sessions = self._folder.subjects.get(subject, {}).values()
        return [run.outline.stored.path for runs in sessions for run in runs]

    def _get_single_subject_data(self, subject: Any) -> dict[str, dict[str, mne.io.BaseRaw]]:
        info = self._folder.info(subject)
        raws: dict[str, dict[str, mne.io.BaseRaw]] = {}
        for session, runs in self._folder.subjects[subject].items():
            for number, run in enumerate(runs):
                X, margin = self._folder.cut(run, _CONTEXT_SECONDS)
                raw = isolate_trials(X, run.labels, info, self.event_id, margin)
                raws.setdefault(session, {})[str(number)] = raw
        return raws


class EpochsFolder(FolderDataset):
    """A folder of files named like ``sub-01_ses-train-epo.fif``, as a MOABB dataset.

    Event names become the classes. A paradigm filters each trial separately. Files are reduced to
    the good EEG channels, sampling rate and time window that they share.

    Parameters
    ----------
    path : str | Path
        The folder. Subfolders are searched too, and may carry the ``sub-`` and ``ses-`` parts.
        Names may end in ``-epo.fif`` or ``_epo.fif``, with or without ``.gz``.

    Attributes
    ----------
    notices : list of str
        What was left out or changed to bring the files to a common format.
    """

    def __init__(self, path: str | Path) -> None:
        layout = epochs_layout(_existing_folder(path), Data())
        super().__init__(Folder(layout, Preprocessing(), every_label=True), "EpochsFolder")


class BIDSFolder(FolderDataset):
    """A BIDS folder of EEG recordings, as a MOABB dataset.

    Trials are cut at the events of each ``events.tsv``, whose ``trial_type`` is the class.
    A trial is kept even where it overlaps a span marked bad, and a paradigm's filter sees
    3 s of the recording on either side of it. Recordings are brought to the good EEG channels and
    the rate that they share.

    Parameters
    ----------
    path : str | Path
        The BIDS root.
    events : list of str | None
        The trial types to use, or ``"name=type"`` to rename one. None takes all of them.
    tmin : float
        Start of a trial, in seconds after its event.
    tmax : float | None
        Time of a trial's last sample. None ends trials after the median duration of the events
        that last half a second or more, or after 4 s if none does.
    task : str | None
        The task to read, where the folder holds several.

    Attributes
    ----------
    notices : list of str
        What was left out or changed to bring the recordings to a common format.
    """

    def __init__(
        self,
        path: str | Path,
        events: Sequence[str] | None = None,
        tmin: float = 0.0,
        tmax: float | None = None,
        task: str | None = None,
    ) -> None:
        data = Data(events=list(events) if events else None, options={"task": task})
        layout = bids_layout(_existing_folder(path), data)
        super().__init__(Folder(layout, Preprocessing(tmin=tmin, tmax=tmax)), "BIDSFolder")


def folder_of(dataset: FolderDataset) -> Folder:
    """Return the folder behind a dataset, whose trials can be loaded without a paradigm."""
    return dataset._folder


def _existing_folder(path: str | Path) -> Path:
    folder = Path(path).expanduser().resolve()
    if not folder.is_dir():
        raise ValueError(f"There is no folder {path}.")
    return folder


def dataset_classes() -> dict[str, type[BaseDataset]]:
    """Map "simulated" and the name of each of MOABB's datasets to its class."""
    known = {cls.__name__: cls for cls in dataset_list if "Fake" not in cls.__name__}
    return {"simulated": SimulatedMotorImagery, **dict(sorted(known.items()))}


def make_dataset(name: str, data: Data) -> BaseDataset:
    """Build a dataset from `data.options`, such that it downloads no more than is needed."""
    if given := [key for key in FOR_FILES if getattr(data, key) is not None]:
        raise ValueError(f"data.{given[0]} is for local files, not for {name}. Leave it out.")
    cls = dataset_classes()[name]
    known, what = parameters_of(cls), f"option of {cls.__name__}"
    dataset = cls(**{match_name(what, key, known): value for key, value in data.options.items()})
    if dataset.paradigm != "imagery":
        raise ValueError(f"{name} is a {dataset.paradigm} dataset; choose one of motor imagery.")
    if isinstance(dataset, PhysionetMI) and data.events:
        wanted = {spelling(split_event(event)[1]) for event in data.events}
        if wanted <= {"lefthand", "righthand"}:
            dataset.feet_runs = []
        elif wanted <= {"hands", "feet"}:
            dataset.hand_runs = []
    return dataset
