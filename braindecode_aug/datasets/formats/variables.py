"""Read the named arrays of NumPy files, MATLAB files and small text files."""

import csv
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from ..._core.arguments import spelling
from .delimited import LABEL_WORDS, MISSING, is_comment, text_lines
from .recording import check_size, marker_name

Variables = Mapping[str, np.ndarray]

# These words describe an array's role, and not the recording that it belongs to.
_ROLE = re.compile(
    r"[xy]|data|signals?|eeg|cnt|trials|epochs|true|(class)?labels?|targets?|class(es)?|events?|markers?"
)
_ROLE_AFFIX = re.compile(
    r"^([xy](?=tr|te|val|eval)|data|labels?|targets?)|(data|labels?|targets?|(?<=train|.test)[xy])$"
)


def name_parts(name: str) -> frozenset[str]:
    """Return the words that identify a recording: "X_day1" and "day1Labels" give {day, 1}."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", name)
    bare = (
        _ROLE_AFFIX.sub("", word) for word in map(str.casefold, words) if not _ROLE.fullmatch(word)
    )
    parts = [marker_name(word) for word in bare if word]
    # Numbers keep their order, so that s1_run2 is not s2_run1.
    numbers = [part for part in parts if part.isdecimal()]
    return frozenset(filter(None, [*(p for p in parts if p not in numbers), "-".join(numbers)]))


def last_word(name: str) -> str:
    """Reduce "rec.Sample_Rate" to "samplerate"."""
    return spelling(re.sub(r"(\.\d+)+$", "", name).rpartition(".")[2])


def name_lists(variables: Variables, length: int) -> list[str]:
    """List the variables that are vectors of `length` strings."""
    return [name for name, v in variables.items() if v.dtype.kind in "US" and v.shape == (length,)]


def read_variables(path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the arrays of a file, and the names of those that are pickled."""
    match path.suffix.casefold():
        case ".mat":
            return dict(_flatten(read_mat(str(path)))), []
        case ".npy":
            return {path.stem: _squeezed(_load_npy(path))}, []
        case ".npz":
            return _load_npz(path)
    return _text_columns(path), []


def _squeezed(values: np.ndarray) -> np.ndarray:
    return np.squeeze(values) if values.ndim != 3 else values


def _load_npy(path: Path) -> np.ndarray:
    """Memory-map an array, without unpickling anything."""
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "pickle" not in str(error) and "Python objects" not in str(error):
            raise
        raise ValueError(
            f"{path.name} contains pickled objects, which are never loaded. Save plain arrays."
        ) from None


def _load_npz(path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
    arrays, pickled = {}, []
    with np.load(path, allow_pickle=False) as file:
        for name in file.files:
            try:
                arrays[name] = _squeezed(file[name])
            except ValueError:
                pickled.append(name)
    return arrays, pickled


def _flatten(structure: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Name the arrays in MATLAB's structures and cells by their path, as in "data.0.X"."""
    for name, value in structure.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif str(name).startswith("__"):
            continue
        elif (values := _as_array(value)) is not None:
            yield f"{prefix}{name}", values
        elif isinstance(value, list):
            yield from _flatten(dict(enumerate(value)), f"{prefix}{name}.")


def _as_array(value: Any) -> np.ndarray | None:
    try:
        values = np.asarray(value)
    except ValueError:  # cells of unequal shapes
        return None
    return None if values.dtype.hasobject else values


def _text_columns(path: Path) -> dict[str, np.ndarray]:
    """Read a list of labels, in a column or in a row, or a narrow table of them."""
    lines = [line.strip() for line in text_lines(path)]
    lines = [line for line in lines if line.strip(',;"') and not is_comment(line)]
    if not lines:
        return {}
    last = lines[-1]
    is_spaced = len(lines) == 1 or re.search(r"\d", last)
    separator = next((mark for mark in "\t;," if mark in last), " " if is_spaced else "\t")
    rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    if len(rows) == 1:
        rows = [[cell] for cell in rows[0]]
    width = len(rows[-1])
    rows = _from_header([[cell.strip() for cell in row] for row in rows], width)
    if width > 100 or any(len(row) != width for row in rows):
        return {}
    columns = [list(column) for column in zip(*rows, strict=True)]
    if any(map(_has_header, columns)):
        return {column[0] or "index": _parsed(column[1:]) for column in columns}
    names = [path.stem] if len(columns) == 1 else [f"column{n + 1}" for n in range(len(columns))]
    return dict(zip(names, map(_parsed, columns), strict=True))


def _from_header(rows: list[list[str]], width: int) -> list[list[str]]:
    """Drop a title above the header, and a row of units below it."""
    cells = Counter(cell for row in rows for cell in row)
    complete = [number for number, row in enumerate(rows) if len(row) == width]
    titles = {c for row in rows[:6] for c in row if cells[c] == 1 and LABEL_WORDS.search(c)}
    if not (headers := [number for number in complete[:6] if titles.intersection(rows[number])]):
        return rows[complete[0] :]
    header, *below = rows[headers[-1] :]
    if below and re.search(r"\d", "".join(below[-1])) and not re.search(r"\d", "".join(below[0])):
        del below[0]
    return [header, *below]


def _has_header(cells: list[str]) -> bool:
    is_text_above_numbers = _parsed(cells[1:]).dtype.kind != _parsed(cells).dtype.kind
    return is_text_above_numbers or bool(LABEL_WORDS.search(cells[0]) and cells[0] not in cells[1:])


def _parsed(cells: list[str]) -> np.ndarray:
    numbers = ["nan" if cell in MISSING else cell.replace(",", ".") for cell in cells]
    try:
        return np.array(numbers, float)
    except ValueError:
        return np.array(cells)
