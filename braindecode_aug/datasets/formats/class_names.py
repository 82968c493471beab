"""Find the names that a file stores beside the codes of its classes."""

import re
from collections.abc import Iterator

import numpy as np

from ..._core.classes import class_of_cue, is_name
from ..settings import Data
from .recording import marker_name
from .variables import Variables, last_word

_OF_CLASSES = re.compile(r"attribute|class|cond|flag|event|task|target|^label(name|map|dict)")


def with_class_names(y: np.ndarray, variables: Variables, data: Data) -> np.ndarray:
    """Replace codes with their names, if the file has those and `data.events` uses no codes."""
    labels = list(map(marker_name, y))
    codes = set(labels) - {"nan"}
    uses_codes = any(not is_name(event.rpartition("=")[2]) for event in data.events or ())
    if uses_codes or not 1 < len(codes) <= len(y) / 2 or any(map(_speaks_for_itself, codes)):
        return y
    for names in _tables_of_names(variables, sorted(codes, key=int)):
        if codes <= set(names) and all(is_name(names[code]) and names[code] for code in codes):
            return np.array([names.get(label, label) for label in labels])
    return y


def _speaks_for_itself(code: str) -> bool:
    return is_name(code) or class_of_cue(code) is not None


def _tables_of_names(variables: Variables, codes: list[str]) -> Iterator[dict[str, str]]:
    """Yield each way in which the variables name codes, those that state the codes first."""
    about = {n: v for n, v in variables.items() if _OF_CLASSES.search(last_word(n))}
    texts = [np.char.strip(v.astype(str)) for v in about.values() if v.dtype.kind in "US"]
    lists = [one.tolist() for one in texts if one.ndim == 1 and len(set(one)) == len(one)]
    # A structure such as event_id.left = 1
    yield {
        marker_name(values.item()): name.rpartition(".")[2]
        for name, values in variables.items()
        if values.size == 1 and _OF_CLASSES.search(last_word(name.rpartition(".")[0]))
    }
    # Rows of a code and a name
    for table in (side for one in texts if one.ndim == 2 for side in (one, one.T)):
        if table.shape[1] == 2:
            yield from (dict(rows.tolist()) for rows in (table, table[:, ::-1]))
    if len(lists) != 1:
        return
    (names,) = lists
    # A list of codes beside the list of names
    for name, values in variables.items():
        if values.shape == (len(names),) and (name in about or "code" in last_word(name)):
            yield dict(zip(map(marker_name, values), names, strict=True))
    # The list of names alone, in the order of the codes
    if len(names) == len(codes):
        yield dict(zip(codes, names, strict=True))
    elif codes[0] == "0" or codes[-1] == str(len(names)):  # Else they may count from 0 or from 1.
        yield {str(n): name for n, name in enumerate(names, start=codes[0] != "0")}
