"""Progress bars for long work in the library."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm.auto import tqdm
from tqdm.std import tqdm as text_bar

SECONDS_BETWEEN_LINES = 300.0
_LABEL: ContextVar[str | None] = ContextVar("label", default=None)


def terminal_bar(title: str, verbose: bool, **options: Any) -> tqdm:
    """Open a bar that is drawn only where it can be redrawn: on a terminal or in a notebook."""
    return tqdm(desc=title, leave=False, disable=None if verbose else True, **options)


def progress_bar(title: str, total: int, unit: str, verbose: bool) -> tqdm:
    """Open a bar on a terminal or in a notebook. A log file gets a line every few minutes."""
    if (label := _LABEL.get()) is not None:
        return _lines(f"{label}: {title}", total, unit)
    bar = terminal_bar(title, verbose, total=total, unit=unit)
    if verbose and bar.disable:
        print(f"{title}: 0/{total} {unit}s", file=sys.stderr)
        return _lines(title, total, unit)
    return bar


@contextmanager
def progress_as_lines(label: str | None) -> Iterator[None]:
    """Within a block, let all long work report in lines that start with `label`, if there is one."""
    token = _LABEL.set(label)
    try:
        yield
    finally:
        _LABEL.reset(token)


def _lines(title: str, total: int, unit: str) -> tqdm:
    return text_bar(
        total=total,
        desc=title,
        unit=unit,
        file=_LineWriter(),
        bar_format="{desc}: {n}/{total} {unit}s, {remaining} left",
        delay=SECONDS_BETWEEN_LINES,
        mininterval=SECONDS_BETWEEN_LINES,
        miniters=1,
        position=0,
        leave=False,
        disable=False,  # The command disables tqdm in a log, which is where these lines belong.
    )


class _LineWriter:
    """Writes each state of a bar on a line of its own."""

    def write(self, text: str) -> None:
        if line := text.strip():
            tqdm.write(line, sys.stderr)
