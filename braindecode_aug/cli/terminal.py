"""The flags that several commands share, and the printing of tables and errors."""

import errno
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import wraps
from inspect import Signature, signature
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from ..benchmark import Results


def console(width: int | None = None) -> Console:
    """Open a console that prints names as they are."""
    return Console(markup=False, highlight=False, emoji=False, width=width)


def quoted(words: list[str]) -> str:
    """Join the words of a command, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def print_table(cells: "pd.DataFrame", of_words: Collection[str]) -> None:
    """Print strings, with the columns `of_words` aligned to the left."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells:
        table.add_column(name, justify="left" if name in of_words else "right", overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    console(None if sys.stdout.isatty() else 200).print(table, "")


def print_controls(results: "Results") -> None:
    """Print the control analyses, if the run has any."""
    from ..benchmark.report.controls import control_table, notes_on_controls, readable_controls
    from ..benchmark.report.tables import WORDS

    if len(table := control_table(results)):
        typer.echo("\nWhat the score is based on:\n")
        print_table(readable_controls(table).drop(columns="Input"), WORDS)
    for note in notes_on_controls(table):
        typer.echo(note)


@contextmanager
def plain_errors(resume: str = "") -> Iterator[None]:
    """Show a message in place of a traceback for errors in the input or the environment."""
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {resume}".strip(), err=True)
        raise typer.Exit(130) from None
    except (ValueError, TypeError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT) and "--output" not in str(error)
        advice = f"Free some space on that disk. {resume}" if is_full else resume
        typer.echo(f"Error: {error}\n{advice}".strip(), err=True)
        raise typer.Exit(1) from None


def option(text: str, metavar: str) -> Any:
    """Describe a flag, whose text gives its default."""
    return typer.Option(help=text, metavar=metavar, show_default=False)


Recordings = Annotated[str, typer.Argument(help="A file or a folder of recordings.")]
Device = Annotated[
    str, option("The device: auto, cpu, cuda, cuda:1 or mps. Default: auto.", "NAME")
]
Jobs = Annotated[int, option("The number of parallel fits; -1 is one per core. Default: 1.", "N")]


def reading_flags(
    subjects: Annotated[
        str | None, option("Subjects to use, such as 1,2 or 1-5. Default: all.", "LIST")
    ] = None,
    sessions: Annotated[str | None, option("Sessions to use. Default: all.", "LIST")] = None,
    events: Annotated[
        str | None, option("The classes, such as left_hand,right_hand or left=1,right=2.", "LIST")
    ] = None,
    pattern: Annotated[
        str | None,
        option(
            "How paths name subjects, sessions and classes, such as {subject}/{session}/{label}/*.csv.",
            "PATTERN",
        ),
    ] = None,
    sfreq: Annotated[
        float | None, option("The sampling rate of files that do not state it.", "HZ")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Set any study key, such as training.lr=0.001."
        ),
    ] = None,
) -> None:
    """Declare the flags that all commands which read recordings pass on to `load_study`."""


def with_flags(command: Callable[..., None], *groups: Callable[..., None]) -> Callable[..., None]:
    """Add the parameters of `groups` to a command, whose ``**flags`` receives those that are given."""

    @wraps(command)
    def call(**flags: Any) -> None:
        command(**{name: value for name, value in flags.items() if value is not None})

    parameters = [p for f in (*groups, command) for p in signature(f).parameters.values()]
    keywords = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters if p.kind != p.VAR_KEYWORD]
    call.__signature__ = Signature(keywords)  # type: ignore[attr-defined]
    return call
