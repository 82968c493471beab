"""Write values and calls as Python. Every value goes through `repr`, so no text can become code."""

import ast
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_WIDTH = 88
_IMPORTS = {
    "np": "import numpy as np",
    "torch": "import torch",
    "augmentation": "from braindecode import augmentation",
    "StratifiedShuffleSplit": "from sklearn.model_selection import StratifiedShuffleSplit",
    "callbacks": "from skorch import callbacks",
    "predefined_split": "from skorch.helper import predefined_split",
    "aug": "import braindecode_aug as aug",
}


class OwnCodeError(Exception):
    """A model, transform or setting that came from Python, and has no name to import it by."""


def literal(value: Any) -> str:
    """Write a plain value."""
    try:
        ast.literal_eval(text := repr(value))
    except (ValueError, SyntaxError):
        raise OwnCodeError from None
    return text


def keywords(settings: Mapping[str, Any], prefix: str = "") -> list[str]:
    """Write keyword arguments."""
    if not all(name.isidentifier() for name in settings):
        raise OwnCodeError
    return [f"{prefix}{name}={literal(value)}" for name, value in settings.items()]


def call(start: str, arguments: Sequence[str], brackets: str = "()") -> str:
    """Write a call or a list, with a line for each argument if one line is too short."""
    opening, closing = brackets[0], brackets[1]
    line = f"{start}{opening}{', '.join(arguments)}{closing}"
    if len(line) <= _WIDTH:
        return line
    return "\n".join([start + opening, *(f"    {argument}," for argument in arguments), closing])


def row_numbers(name: str, rows: np.ndarray) -> str:
    """Assign row numbers, with runs of them as ranges."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    parts = [f"{run[0]}:{run[-1] + 1}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run)]
    line = f"{name} = np.r_[{', '.join(parts) or '0:0'}]"
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ")


def with_imports(lines: Sequence[str]) -> str:
    """Join lines of code, below the imports that they need."""
    code = "\n".join(lines)
    used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    return "\n".join([*(line for name, line in _IMPORTS.items() if name in used), "", code])
