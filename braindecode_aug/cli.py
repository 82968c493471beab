"""The ``braindecode-aug`` command."""

import os
import shlex
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from .benchmark import Results

app = typer.Typer(
    help="Measure whether an augmentation helps to decode EEG.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Subjects = Annotated[str | None, _option("Such as 1,2 or 1-5. Default: all.", "LIST")]
Sessions = Annotated[str | None, _option("Sessions to use. Default: all.", "LIST")]
Events = Annotated[
    str | None, _option("Classes, such as left_hand,right_hand or left=1,right=2.", "LIST")
]
Pattern = Annotated[
    str | None,
    _option(
        "How paths name subjects, sessions and classes, such as {subject}/{session}/{label}/*.csv.",
        "PATTERN",
    ),
]
Rate = Annotated[float | None, _option("The sampling rate of files that do not state it.", "HZ")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Any key of a study, such as training.lr=0.001."
    ),
]


@app.callback()
def _before_any_command() -> None:
    from .benchmark.execution.progress import hide_import_warnings

    hide_import_warnings()
    if not sys.stderr.isatty():
        # Other libraries' bars, as of a download, would write a line at every redraw.
        os.environ.setdefault("TQDM_DISABLE", "1")


@app.command()
def benchmark(
    study: Annotated[
        str | None, typer.Argument(help="A TOML file or a shipped study. Flags override it.")
    ] = None,
    dataset: Annotated[
        str | None,
        _option("simulated (the default), a MOABB dataset, a file or a folder.", "NAME|PATH"),
    ] = None,
    subjects: Subjects = None,
    sessions: Sessions = None,
    events: Events = None,
    pattern: Pattern = None,
    sfreq: Rate = None,
    donors: Annotated[
        str | None,
        _option("Another dataset, whose subjects are donors for subject-transfer.", "NAME|PATH"),
    ] = None,
    models: Annotated[str | None, _option("Such as shallow,eegnet.", "LIST")] = None,
    augmentations: Annotated[
        str | None, _option("Such as none,cropcat-temporal,time-shift+cutout.", "LIST")
    ] = None,
    protocol: Annotated[str | None, _option("How trials are split; see `list`.", "NAME")] = None,
    epochs: Annotated[int | None, _option("Passes over the training part.", "N")] = None,
    seeds: Annotated[int | None, _option("Repeats of every fit.", "N")] = None,
    changes: Changes = None,
    device: Annotated[
        str, _option("auto (the default), cpu, cuda, cuda:1 or mps.", "NAME")
    ] = "auto",
    jobs: Annotated[int, _option("Fits at once; -1 is one for each core. Default: 1.", "N")] = 1,
    scheduler: Annotated[
        str | None, _option("Run the fits on this Dask cluster.", "ADDRESS")
    ] = None,
    output: Annotated[
        Path | None, _option("Default: results/ and the study's name.", "FOLDER")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the fits and estimate their time.")
    ] = False,
) -> None:
    """Train and score each model with each augmentation. Run it again to resume."""
    from . import benchmark as api
    from .benchmark.execution.progress import duration

    with _plain_errors():
        settings = api.load_study(
            study,
            dataset=dataset,
            subjects=subjects,
            sessions=sessions,
            events=events,
            pattern=pattern,
            sfreq=sfreq,
            donors=donors,
            models=models,
            augmentations=augmentations,
            protocol=protocol,
            epochs=epochs,
            seeds=seeds,
            settings=changes or (),
        )
        where: dict[str, Any] = {"device": device, "jobs": jobs, "scheduler": scheduler}
        if dry_run:
            from .benchmark.execution.disk import check_room, size_in_words

            cost = api.estimate_benchmark(settings, output, **where)
            typer.echo(
                f"{cost.n_fits} fits, {cost.n_stored} stored. "
                f"Estimated time for the rest: {duration(cost.seconds)}."
            )
            if cost.n_untimed:
                typer.echo(f"That includes {cost.n_untimed} generators, scorers or pre-trainings.")
            typer.echo(f"It will store about {size_in_words(cost.n_bytes)}.")
            check_room(cost.n_bytes, output or Path())
            return
        command = shlex.join(["braindecode-aug", *sys.argv[1:]])
        results = api.run_benchmark(settings, output, command=command, **where)
    _show(results)
    if len(results.failed):
        raise typer.Exit(1)


@app.command()
def inspect(
    path: Annotated[str, typer.Argument(help="A file or a folder of recordings.")],
    subjects: Subjects = None,
    sessions: Sessions = None,
    events: Events = None,
    pattern: Pattern = None,
    sfreq: Rate = None,
    changes: Changes = None,
    plot: Annotated[
        Path | None, _option("Draw spectra, and power over time, into a PNG, PDF or SVG.", "FILE")
    ] = None,
) -> None:
    """Show the subjects, channels, markers and trials that would be read. It trains nothing."""
    from .benchmark import load_study
    from .datasets.epoching.classes import UnclearClassesError
    from .datasets.inspection import describe, raw_sessions
    from .datasets.opening import open_source

    flags: dict[str, Any] = {
        "subjects": subjects,
        "sessions": sessions,
        "events": events,
        "pattern": pattern,
        "sfreq": sfreq,
    }
    words = [path]
    for name, value in [*flags.items(), *(("set", line) for line in changes or ())]:
        words += [] if value is None else [f"--{name}", f"{value:g}" if name == "sfreq" else value]
    with _plain_errors():
        try:
            study = load_study(dataset=path, settings=changes or (), **flags)
            source = open_source(study.data, study.preprocessing)
            facts, table = describe(source)
        except UnclearClassesError as error:
            typer.echo("\n".join(error.description))
            typer.echo(
                "\nIt is not clear which markers are classes. Name them, in place of MARKER:"
            )
            typer.echo(f"  braindecode-aug inspect {_quoted(words)} {error.flag}")
            raise typer.Exit(2) from None
    typer.echo("\n".join([*facts, ""]))
    _print_table(table.astype(str), ("Subject", "Session", "Files"))
    typer.echo("".join(f"Note: {note}\n" for note in source.notices), nl=bool(source.notices))
    if plot is not None:
        from .viz.inspection import plot_inspection

        with _plain_errors():
            if not plot.parent.is_dir():
                raise ValueError(f"There is no folder {plot.parent} to write the plot to.")
            plot = plot if plot.suffix else plot.with_suffix(".png")
            plot_inspection(raw_sessions(source, table), source.name).savefig(plot, dpi=120)
        typer.echo(f"Plot: {plot}\n")
    typer.echo("To see whether anything is decoded, and whether augmentation helps:")
    typer.echo(f"  braindecode-aug benchmark first-look --dataset {_quoted(words)} --jobs -1")


@app.command()
def report(
    folder: Annotated[
        Path, typer.Argument(help="The output folder of a benchmark, finished or not.")
    ],
    markup: Annotated[
        str | None,
        typer.Option("--format", metavar="markdown|latex", help="Print the tables in this form."),
    ] = None,
) -> None:
    """Rebuild report.html and results.csv from the stored fits."""
    from .benchmark import read_results

    with _plain_errors():
        results = read_results(folder)
        baselines = results.about["compare_to"]
        tables = [results.table(markup, baseline) for baseline in baselines] if markup else []
        if markup and results.about["study"].get("paper"):
            tables.append(str(results.beside_paper(markup)))
        results.write_report()
    if tables:
        typer.echo("\n\n".join(tables))
    else:
        _show(results)


@app.command("list")
def list_names() -> None:
    """List the studies, protocols, models, augmentations and datasets."""
    from .benchmark.listing import listing

    console = _console()
    for heading, names in listing().items():
        console.print(heading, style="bold")
        grid = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        for row in names.items() if isinstance(names, dict) else [(", ".join(names),)]:
            grid.add_row(*row)
        console.print(grid, "")


def _console(width: int | None = None) -> Console:
    return Console(markup=False, highlight=False, emoji=False, width=width)


def _quoted(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _print_table(cells: "pd.DataFrame", of_words: Collection[str]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells:
        table.add_column(name, justify="left" if name in of_words else "right", overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    _console(None if sys.stdout.isatty() else 200).print(table, "")


def _show(results: "Results") -> None:
    from .benchmark.report.answer import Answer
    from .benchmark.report.tables import WORDS, headline, readable_gains

    answer = Answer(results)
    typer.echo(
        "".join(f"\nWarning: {warning}" for warning in answer.warnings), nl=bool(answer.warnings)
    )
    typer.echo(f"\n{headline(results)}")
    tables = {baseline: answer.gains(baseline) for baseline in results.about["compare_to"]}
    for baseline, gains in tables.items():
        typer.echo(f"Gain over {baseline}, in points, {answer.pairing}:\n")
        _print_table(readable_gains(gains), WORDS)
    for line in answer.caveats(next(iter(tables.values()))):
        typer.echo(line)
    for error, fits in results.failed.groupby("error", sort=False):
        first = fits.iloc[0]
        typer.echo(
            f"{len(fits)} fit(s) failed, first {first['model']} with {first['augmentation']}: {error}",
            err=True,
        )
    if len(results.missing):
        typer.echo(f"{len(results.missing)} fit(s) have not run.", err=True)
    typer.echo(f"Report: {results.folder / 'report.html'}")
    typer.echo(f"Scores of each fit: {results.folder / 'results.csv'}")


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Show a message in place of a traceback for errors in the input or the environment."""
    resume = "Finished fits are stored; the same command resumes."
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {resume}", err=True)
        raise typer.Exit(130) from None
    except (ValueError, TypeError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except OSError as error:
        typer.echo(f"Error: {error}\n{resume}", err=True)
        raise typer.Exit(1) from None
