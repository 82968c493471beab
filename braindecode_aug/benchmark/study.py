"""Read a study from a TOML file."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from .._core.arguments import match_name, spelling
from .._core.files import text_encoding
from .studies.settings import Study

_MAX_BYTES = 1_000_000
_SHIPPED = Path(__file__).parent / "studies"


def shipped_studies() -> dict[str, Path]:
    """Map the name of each study in the package to its file."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def load_study(
    study: str | Path | Study | None = None,
    *,
    dataset: str | Path | None = None,
    subjects: str | Sequence[int | str] | None = None,
    sessions: str | Sequence[str] | None = None,
    events: str | Sequence[str] | None = None,
    models: str | Sequence[str] | None = None,
    augmentations: str | Sequence[str] | None = None,
    protocol: str | None = None,
    epochs: int | None = None,
    seeds: int | None = None,
    settings: Sequence[str] = (),
) -> Study:
    """Read a study, and override some of its settings as the command's flags do.

    Parameters
    ----------
    study : str | Path | Study | None
        A TOML file, or the name of a study in the package. None starts from the defaults.
    dataset : str | Path | None
        "simulated", the name of a MOABB dataset, or a folder of recordings.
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

    Returns
    -------
    Study
        The checked settings. Names of models, augmentations and data are checked when it runs.
    """
    if not isinstance(study, Study):
        study = Study() if study is None else _read(_find(study))
    table = study.model_dump()
    if dataset is not None and str(dataset) != study.data.dataset:
        table["data"] |= {"dataset": str(dataset), "options": {}}
    for section, values in (
        (table, {"models": models, "augmentations": augmentations, "seeds": seeds}),
        (table["data"], {"subjects": subjects, "sessions": sessions, "events": events}),
        (table["protocol"], {"name": protocol}),
        (table["training"], {"epochs": epochs}),
    ):
        section.update({key: value for key, value in values.items() if value is not None})
    for line in settings:
        try:
            _merge(table, _parse(line))
        except tomllib.TOMLDecodeError:
            raise ValueError(
                f"{line!r} is not a line of TOML such as training.lr=0.001 or training.optimizer='sgd'."
            ) from None
    return _validate(table, "")


def _merge(table: dict[str, Any], changes: dict[str, Any]) -> None:
    for written, value in changes.items():
        key = next((key for key in table if spelling(key) == spelling(written)), written)
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def _find(study: str | Path) -> Path:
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


def _read(path: Path) -> Study:
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"{path} is over 1 MB, which is too large for a study file.")
    try:
        table = _parse(_decode(content, path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Write a Windows path in 'single quotes'." if b"\\" in content else ""
        raise ValueError(f"{path} is not valid TOML: {error}.{hint}") from None
    if not table:
        raise ValueError(f"{path} is empty. To run the default study, name no file.")
    study = _validate(table, f"{path}: ")
    changes: dict[str, Any] = {} if "name" in study.model_fields_set else {"name": path.stem}
    # A folder is looked for beside the file first, so that the two can move together.
    beside = path.parent / study.data.dataset
    if path.parent != _SHIPPED and study.data.dataset != "simulated" and beside.is_dir():
        changes["data"] = study.data.model_copy(update={"dataset": str(beside.resolve())})
    return study.model_copy(update=changes)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page has no-break spaces, which TOML allows only in strings.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def _decode(content: bytes, path: Path) -> str:
    text = content.decode(text_encoding(content), "replace")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    # In a legacy code page, an accent in a comment is harmless; one in a value is a guess.
    for number, line in enumerate(lines, start=1):
        if "\ufffd" in line and not _only_in_comment(line):
            raise ValueError(f"{path}, line {number}, is not UTF-8 or UTF-16. Save it as UTF-8.")
    return "\n".join(lines).rstrip("\x1a")


def _only_in_comment(line: str) -> bool:
    try:
        return "\ufffd" not in repr(tomllib.loads(line))
    except tomllib.TOMLDecodeError:
        return False


def _validate(table: dict[str, Any], source: str) -> Study:
    try:
        return Study.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        if first["type"] == "value_error":
            problem = str(first["ctx"]["error"])
        else:
            problem = f"{first['msg']}, got {first['input']!r}."
        raise ValueError(f"{source}{place + ': ' if place else ''}{problem}") from None
