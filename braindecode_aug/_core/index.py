"""The names of datasets, models and transforms, without importing the libraries that define them.

MOABB and braindecode take seconds to import. `make index` writes their names to index.json.
"""

import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

INDEX_FILE = Path(__file__).with_name("index.json")


def indexed_versions() -> list[str]:
    """Return the installed releases of the libraries whose names are indexed."""
    return [f"{name} {version(name)}" for name in ("braindecode", "moabb")]


@cache
def read_index() -> dict[str, list[str]] | None:
    """Return the lists of names, or None if they were written for other releases."""
    index = json.loads(INDEX_FILE.read_text())
    return index if index["versions"] == indexed_versions() else None
