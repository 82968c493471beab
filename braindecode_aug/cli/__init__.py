"""The ``braindecode-aug`` command. Each command imports what it needs only when it runs."""

import io
import os
import sys
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from .decoding import predict, train
from .inspection import inspect
from .studies import benchmark, list_names, report, study_flags
from .terminal import reading_flags, with_flags


class _NoTypeBesideSwitches:
    """A mixin for commands. Recent releases of Typer show "<bool>" beside a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_NoTypeBesideSwitches, TyperCommand):
    """A subcommand."""


class _Group(_NoTypeBesideSwitches, TyperGroup):
    """The command itself."""


app = typer.Typer(
    cls=_Group,
    help="Train a decoder of motor imagery, and measure whether an augmentation helps.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


for command in (inspect, train, predict):
    app.command(cls=_Command)(with_flags(command, reading_flags))
app.command(cls=_Command)(with_flags(benchmark, study_flags, reading_flags))
app.command(cls=_Command)(report)
app.command("list", cls=_Command)(list_names)


@app.callback()
def _before_any_command() -> None:
    from ..benchmark.isolation import hide_import_warnings

    hide_import_warnings()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Its encoding may lack some characters.
            stream.reconfigure(errors="backslashreplace")
    if not sys.stderr.isatty():
        # Other libraries' bars, as of a download, would write a line at every redraw.
        # tqdm reads this variable on import, so nothing may import it earlier.
        os.environ.setdefault("TQDM_DISABLE", "1")
