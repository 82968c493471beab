"""The ``braindecode-aug`` command. Each command imports what it needs only when it runs."""

import io
import os
import sys

import typer

from .decoding import predict, train
from .inspection import inspect
from .studies import benchmark, list_names, report, study_flags
from .terminal import reading_flags, with_flags

app = typer.Typer(
    help="Train a decoder of motor imagery, and measure whether an augmentation helps.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


for command in (inspect, train, predict):
    app.command()(with_flags(command, reading_flags))
app.command()(with_flags(benchmark, study_flags, reading_flags))
app.command()(report)
app.command("list")(list_names)


@app.callback()
def _before_any_command() -> None:
    from ..benchmark.execution.progress import hide_import_warnings

    hide_import_warnings()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Its encoding may lack some characters.
            stream.reconfigure(errors="backslashreplace")
    if not sys.stderr.isatty():
        # Other libraries' bars, as of a download, would write a line at every redraw.
        os.environ.setdefault("TQDM_DISABLE", "1")
