"""The table of readers: one function for each kind of folder."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from moabb.datasets.base import BaseDataset

from .._core.arguments import match_name
from .bids import BIDSFolder, find_recordings
from .epochs import EpochsFolder


@dataclass(frozen=True)
class Request:
    """What a study asks of a dataset."""

    options: Mapping[str, Any]
    events: Sequence[str] | None = None
    tmin: float | None = None
    tmax: float | None = None


def read_bids(folder: Path, request: Request) -> BaseDataset | None:
    """Open a folder that holds BIDS recordings."""
    if not find_recordings(folder):
        return None
    window = {"tmin": request.tmin or 0.0, "tmax": request.tmax}
    return construct(BIDSFolder, request.options, path=folder, events=request.events, **window)


def read_epochs_files(folder: Path, request: Request) -> BaseDataset:
    """Open a folder of epochs files, or say that it has none."""
    return construct(EpochsFolder, request.options, path=folder)


# Tried in turn. A reader returns None for a folder that is not of its kind.
READERS: list[Callable[[Path, Request], BaseDataset | None]] = [read_bids, read_epochs_files]


def construct(cls: type[BaseDataset], options: Mapping[str, Any], **given: Any) -> BaseDataset:
    """Make a dataset from a study's options, in any spelling, and from what is `given`."""
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    named = [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name not in given]
    what = f"option of {cls.__name__}"
    return cls(**given, **{match_name(what, key, named): value for key, value in options.items()})
