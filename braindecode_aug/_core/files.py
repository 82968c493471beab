"""Read and write text files, including the package's index of names.

MOABB and braindecode take seconds to import. `make index` writes their names to index.json.
"""

import codecs
import csv
import json
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

INDEX_FILE = Path(__file__).with_name("index.json")
_OWN_HEADERS = ("file,trial,cue,", "file,time,predicted,", "score,time,samples,")


def text_encoding(content: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes indicate; UTF-8 by default."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def spreadsheet_csv(table: Any) -> str:
    """Write a DataFrame as CSV in which every name stays text, and in its own cell."""
    safe = table.map(_as_text).rename(columns=_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    if "\r" not in text:
        return text
    # The csv module quotes only the line break that it writes itself.
    return safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from reading a name as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def is_own_output(path: Path) -> bool:
    """Return whether a file is a table of predictions or scores, or a saved estimator or transform."""
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        start = file.read(400)
        is_saved = start.startswith(b"PK") and '{"format": '.encode("utf-32-le") in start
        text = start.decode(text_encoding(start), "replace").replace('"', "")
        return is_saved or text.startswith(_OWN_HEADERS)
    return False


def check_writable(path: Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse a file that could not be written, or that may belong to one of the `inputs`.

    A recording may keep its markers, labels or samples in other files nearby. So the only files in
    its folder that may be replaced are earlier outputs.
    """
    for source in (Path(one).expanduser() for one in inputs if one):
        if path.is_file() and source.exists():
            folder = (source if source.is_dir() else source.parent).resolve()
            is_near = folder in path.resolve().parents[: None if source.is_dir() else 2]
            is_data = path.stat().st_size > 0 and not is_own_output(path)
            if path.samefile(source) or (is_near and is_data):
                raise ValueError(
                    f"{path} is an input of this command, or may belong to one. Choose another --output."
                )
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to write {path.name} to.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"The folder {path.parent} cannot be written to. Choose another.")


def check_format(source: Any, found: int, newest: int) -> None:
    """Refuse a file or a folder whose format version is from a later release."""
    if found > newest:
        raise ValueError(
            f"{source} has format {found}, and this release reads up to {newest}. Upgrade braindecode-aug."
        )


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write beside `path`, then rename into place."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def indexed_versions() -> list[str]:
    """Return the installed releases of the libraries whose names are indexed."""
    return [f"{name} {version(name)}" for name in ("braindecode", "moabb")]


@cache
def read_index() -> dict[str, list[str]] | None:
    """Return the lists of names, or None if they were written for other releases."""
    index = json.loads(INDEX_FILE.read_text())
    return index if index["versions"] == indexed_versions() else None
