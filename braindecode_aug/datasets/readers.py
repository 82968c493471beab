"""The table of readers: one function for each kind of folder."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from moabb.datasets.base import BaseDataset

from .._core.arguments import match_name
from .bids import BIDSSelection
from .epoching.plan import Recordings
from .epochs import EpochsFolder, has_named_epochs_files
from .formats.recording import Hints
from .layouts.bids import find_recordings


@dataclass(frozen=True)
class Request:
    """What a study asks of a dataset."""

    options: Mapping[str, Any]
    events: Sequence[str] | None = None
    tmin: float | None = None
    tmax: float | None = None
    pattern: str | None = None
    hints: Hints = field(default_factory=Hints)

    def refuse_hints(self, dataset: str) -> None:
        """Refuse settings that a dataset which describes itself would ignore."""
        given = [
            f.name
            for f in fields(Hints)
            if f.name != "channels" and getattr(self.hints, f.name) is not None
        ]
        if given:
            raise ValueError(
                f"data.{given[0]} is for files that do not tell it, but {dataset} does. Leave it out."
            )


def read_bids(path: Path, request: Request) -> BaseDataset | None:
    """Open a folder that holds BIDS recordings, or one of them."""
    if not find_recordings(path.absolute()):
        return None
    request.refuse_hints("a BIDS folder")
    given = {
        "pattern": request.pattern,
        "events": request.events,
        "window": (request.tmin or 0.0, request.tmax),
    }
    return construct(BIDSSelection, request.options, path=path.absolute(), **given)


def read_epochs_files(path: Path, request: Request) -> BaseDataset | None:
    """Open a folder of epochs files that are named for their subjects."""
    is_described = request.pattern or replace(request.hints, channels=None) != Hints()
    if is_described or path.is_file() or not has_named_epochs_files(path):
        return None
    return construct(EpochsFolder, request.options, path=path)


def read_recordings(path: Path, request: Request) -> BaseDataset:
    """Open any other file or folder, or say that it holds no recording."""
    given = {
        "events": request.events,
        "pattern": request.pattern,
        "window": (request.tmin, request.tmax),
    }
    return construct(Recordings, request.options, path=path, hints=request.hints, **given)


# Tried in turn. A reader returns None for a path that is not of its kind.
READERS: list[Callable[[Path, Request], BaseDataset | None]] = [
    read_bids,
    read_epochs_files,
    read_recordings,
]


def construct(cls: type[BaseDataset], options: Mapping[str, Any], **given: Any) -> BaseDataset:
    """Make a dataset from a study's options, in any spelling, and from what is `given`."""
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    named = [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name not in given]
    what = f"option of {cls.__name__}"
    return cls(**given, **{match_name(what, key, named): value for key, value in options.items()})
