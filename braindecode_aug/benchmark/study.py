"""A study, from keyword arguments, a TOML file or the command's flags."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import field_validator

from .._core.arguments import match_name, spelling, validate
from .._core.files import text_encoding
from .settings import ProtocolSettings, Settings
from .splitting.protocols import PROTOCOLS

SHIPPED = Path(__file__).with_name("studies")
_MAX_BYTES = 1_000_000


def shipped_studies() -> dict[str, Path]:
    """Map the name of each study in the package to its file."""
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def find_study(study: str | Path) -> Path:
    """Find a study by its path, or by the name of a shipped one."""
    path = Path(study).expanduser()
    if path.is_file():
        return path
    if not path.parent.is_dir():
        raise ValueError(f"There is no study file {path}: {path.parent} is not a folder.")
    nearby = {file.name: file for file in sorted(path.parent.glob("*.toml"))}
    known = {**shipped_studies(), **nearby} if path.parent == Path() else nearby
    try:
        return known[match_name("study", path.name, known)]
    except ValueError as error:
        hint = " To benchmark a folder of recordings, use --dataset." if path.is_dir() else ""
        raise ValueError(f"{error}{hint}") from None


def read_table(path: Path) -> dict[str, Any]:
    """Read a study file's keys and tables, unchecked."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"{path} is over 1 MB, which is too large for a study file.")
    try:
        table = parse_toml(_decode(content, path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Write a Windows path in 'single quotes'." if b"\\" in content else ""
        raise ValueError(f"{path} is not valid TOML: {error}.{hint}") from None
    if not table:
        raise ValueError(f"{path} is empty. To run the default study, name no file.")
    return table


def parse_toml(text: str) -> dict[str, Any]:
    """Read TOML."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page has no-break spaces, which TOML allows only in strings.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def _decode(content: bytes, path: Path) -> str:
    text = content.decode(text_encoding(content), "replace")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    # In a legacy code page, an accent in a comment is harmless, but one in a value is ambiguous.
    for number, line in enumerate(lines, start=1):
        if "\ufffd" in line and not _only_in_comment(line):
            raise ValueError(f"{path}, line {number}, is not UTF-8 or UTF-16. Save it as UTF-8.")
    return "\n".join(lines).rstrip("\x1a")


def _only_in_comment(line: str) -> bool:
    try:
        return "\ufffd" not in repr(tomllib.loads(line))
    except tomllib.TOMLDecodeError:
        return False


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
        Where the paths of files name subjects and sessions, such as ``"{subject}/{session}/*.xdf"``.
    sfreq : float | None
        The rate in Hz of files that do not state it.
    subjects, sessions, events, models, augmentations : list | str | None
        Names, as a list or separated by commas.
    protocol : str | None
        Name of the protocol.
    epochs : int | None
        Passes over the training set, for every network.
    seeds : int | None
        Number of times that each fit is repeated, with seeds 0, 1, ….
    settings : list of str
        Any other keys, each as a line of TOML such as ``"training.lr = 0.001"``.
    donors : str | Path | None
        Another dataset, whose subjects are the donors of "subject-transfer".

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
    ):
        section.update({key: value for key, value in values.items() if value is not None})
    for training in _training_tables(table) if epochs is not None else ():
        training |= {"epochs": epochs, "steps": None}
    for line in settings:
        try:
            if "epochs" in keys_in(line, "training"):  # `steps` would take precedence over them.
                table["training"]["steps"] = None
            _merge(table, parse_toml(line))
        except tomllib.TOMLDecodeError:
            raise ValueError(
                f"{line!r} is not a line of TOML such as training.lr=0.001 or training.optimizer='sgd'."
            ) from None
    return validate(Study, table)


def with_share_of_epochs(study: Study, share: float) -> Study:
    """Reduce every network's epochs or updates, and its warm-up, to a share of what they are."""
    table = study.model_dump()
    for training in _training_tables(table):
        budgets = [key for key in ("epochs", "steps", "warmup_epochs") if training.get(key)]
        training |= {key: max(1, int(share * training[key])) for key in budgets}
    return validate(Study, table)


def _training_tables(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a study's [training] and each [model.NAME.training]."""
    found = [one.get("training") for one in (table, *table["model"].values())]
    return [one for one in found if isinstance(one, dict)]


def keys_in(line: str, *tables: str) -> set[str]:
    """Return the normalised keys that a line of TOML sets in any of the named tables."""
    named = [table for name, table in parse_toml(line).items() if spelling(name) in tables]
    return {spelling(key) for table in named if isinstance(table, dict) for key in table}


def _merge(table: dict[str, Any], changes: dict[str, Any]) -> None:
    for written, value in changes.items():
        key = next((key for key in table if spelling(key) == spelling(written)), written)
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def _read(path: Path) -> Study:
    study = validate(Study, read_table(path), f"{path}: ")
    # A folder is looked for beside the file first, so that the two can move together.
    folders = {}
    for key, name in study.data.model_dump(include={"dataset", "donors"}).items():
        if name not in (None, "simulated") and (path.parent / name).exists():
            folders[key] = str((path.parent / name).resolve())
    data = study.data if path.parent == SHIPPED else study.data.model_copy(update=folders)
    name = study.name if "name" in study.model_fields_set else path.stem
    return study.model_copy(update={"name": name, "data": data})
