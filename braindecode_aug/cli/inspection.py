"""The command `inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .terminal import Recordings, option, plain_errors, print_table, quoted


def inspect(
    path: Recordings,
    plot: Annotated[
        Path | None, option("Save a plot of spectra and band power as PNG, PDF or SVG.", "FILE")
    ] = None,
    **flags: Any,
) -> None:
    """Show the subjects, channels, markers and trials that would be read. It trains nothing."""
    from ..benchmark import load_study
    from ..datasets.epoching.classes import UnclearClassesError
    from ..datasets.inspection import describe, raw_sessions
    from ..datasets.opening import open_source

    words = [path]
    for name, value in flags.items():
        if name == "settings":
            words += [word for line in value for word in ("--set", line)]
        else:
            words += [f"--{name}", f"{value:g}" if name == "sfreq" else value]
    with plain_errors():
        try:
            study = load_study(dataset=path, **flags)
            source = open_source(study.data, study.preprocessing)
            if download := source.download_notice():
                typer.echo(download, err=True)
            facts, table = describe(source)
        except UnclearClassesError as error:
            typer.echo("\n".join(error.description))
            typer.echo(
                "\nIt is not clear which markers are classes. Name them, in place of MARKER:"
            )
            typer.echo(f"  braindecode-aug inspect {quoted(words)} {error.flag}")
            raise typer.Exit(2) from None
    typer.echo("\n".join([*facts, ""]))
    print_table(table.astype(str), ("Subject", "Session", "Files"))
    typer.echo("".join(f"Note: {note}\n" for note in source.notices), nl=bool(source.notices))
    if plot is not None:
        from .._core.files import check_writable
        from ..viz.inspection import plot_inspection

        with plain_errors():
            check_writable(plot := plot if plot.suffix else plot.with_suffix(".png"))
            plot_inspection(raw_sessions(source, table), source.name).savefig(plot, dpi=120)
        typer.echo(f"Plot: {plot}\n")
    typer.echo("To see whether anything is decoded, and whether augmentation helps:")
    typer.echo(f"  braindecode-aug benchmark first-look --dataset {quoted(words)} --jobs -1")
    typer.echo("To train a decoder for one subject:")
    typer.echo(f"  braindecode-aug train {quoted(words)} --output decoder.npz")
