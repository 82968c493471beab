"""Find and read study files."""

import tomllib
from pathlib import Path
from typing import Any

from ..._core.arguments import match_name
from ..._core.files import text_encoding

SHIPPED = Path(__file__).parent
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
