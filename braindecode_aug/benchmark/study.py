"""A study, from keyword arguments, a TOML file or the command's flags."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import field_validator

from .._core.arguments import match_name, spelling
from .._core.settings import validate
from .splitting.protocols import PROTOCOLS
from .studies.files import SHIPPED, find_study, parse_toml, read_table
from .studies.settings import ProtocolSettings, Settings


class Study(Settings):
    """The settings of a benchmark, with the keys and tables of a study file.

    Get one from :func:`load_study`, or build it from keyword arguments, with a dictionary for
    each table: ``Study(models=["eegnet"], training={"epochs": 50})``.
    """

    @field_validator("protocol")
    @classmethod
    def _match_protocol(cls, protocol: ProtocolSettings) -> ProtocolSettings:
        name = match_name("protocol", protocol.name, ["auto", *PROTOCOLS])
        return protocol.model_copy(update={"name": name})


def load_study(
    study: str | Path | Study | None = None,
    *,
    dataset: str | Path | None = None,
    subjects: str | Sequence[int | str] | None = None,
    sessions: str | Sequence[str] | None = None,
    events: str | Sequence[str] | None = None,
    pattern: str | None = None,
    sfreq: float | None = None,
    models: str | Sequence[str] | None = None,
    augmentations: str | Sequence[str] | None = None,
    protocol: str | None = None,
    epochs: int | None = None,
    seeds: int | None = None,
    settings: Sequence[str] = (),
    donors: str | Path | None = None,
) -> Study:
    """Read a study, and override some of its settings as the command's flags do.

    Parameters
    ----------
    study : str | Path | Study | None
        A TOML file, or the name of a study in the package. None starts from the defaults.
    dataset : str | Path | None
        "simulated", the name of a MOABB dataset, or a folder of recordings.
    pattern : str | None
        Where the paths of files name people and days, such as ``"{subject}/{session}/*.xdf"``.
    sfreq : float | None
        The rate in Hz of files that do not state it.
    subjects, sessions, events, models, augmentations : list | str | None
        Names, as a list or separated by commas.
    protocol : str | None
        Name of the protocol.
    epochs : int | None
        Passes over the training part.
    seeds : int | None
        Number of times that each fit is repeated, with seeds 0, 1, ….
    settings : list of str
        Any other keys, each as a line of TOML such as ``"training.lr = 0.001"``.
    donors : str | Path | None
        Another dataset, whose people lend their trials to "subject-transfer".

    Returns
    -------
    Study
        The checked settings. Names of models, augmentations and data are checked when it runs.
    """
    if not isinstance(study, Study):
        study = Study() if study is None else _read(find_study(study))
    table = study.model_dump()
    if dataset is not None and str(dataset) != study.data.dataset:
        table["data"] |= {"dataset": str(dataset), "options": {}}
    for section, values in (
        (table, {"models": models, "augmentations": augmentations, "seeds": seeds}),
        (table["data"], {"subjects": subjects, "sessions": sessions, "events": events}),
        (table["data"], {"pattern": pattern, "sfreq": sfreq, "donors": donors and str(donors)}),
        (table["protocol"], {"name": protocol}),
        (table["training"], {"epochs": epochs}),
    ):
        section.update({key: value for key, value in values.items() if value is not None})
    if epochs is not None:
        table["training"]["steps"] = None
    for line in settings:
        try:
            changes = parse_toml(line)
            if _sets_epochs(changes):
                table["training"]["steps"] = None
            _merge(table, changes)
        except tomllib.TOMLDecodeError:
            raise ValueError(
                f"{line!r} is not a line of TOML such as training.lr=0.001 or training.optimizer='sgd'."
            ) from None
    return validate(Study, table)


def _sets_epochs(changes: dict[str, Any]) -> bool:
    """Return whether the overrides set `epochs`, which `steps` would otherwise take precedence over."""
    tables = [v for k, v in changes.items() if spelling(k) == "training" and isinstance(v, dict)]
    return any("epochs" in map(spelling, table) for table in tables)


def _merge(table: dict[str, Any], changes: dict[str, Any]) -> None:
    for written, value in changes.items():
        key = next((key for key in table if spelling(key) == spelling(written)), written)
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def _read(path: Path) -> Study:
    study = validate(Study, read_table(path), f"{path}: ")
    changes: dict[str, Any] = {} if "name" in study.model_fields_set else {"name": path.stem}
    # A folder is looked for beside the file first, so that the two can move together.
    named = {key: getattr(study.data, key) for key in ("dataset", "donors")}
    beside = {
        key: path.parent / name for key, name in named.items() if name not in (None, "simulated")
    }
    if path.parent != SHIPPED:
        found = {key: str(one.resolve()) for key, one in beside.items() if one.exists()}
        changes["data"] = study.data.model_copy(update=found)
    return study.model_copy(update=changes)
