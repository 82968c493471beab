"""The commands `benchmark`, `report` and `list`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from .options import Changes, Device, Events, Jobs, Pattern, Rate, Sessions, Subjects, option
from .output import console, plain_errors, print_table

if TYPE_CHECKING:
    from ..benchmark import Results


def benchmark(
    study: Annotated[
        str | None, typer.Argument(help="A TOML file or a shipped study. Flags override it.")
    ] = None,
    dataset: Annotated[
        str | None,
        option("simulated (the default), a MOABB dataset, a file or a folder.", "NAME|PATH"),
    ] = None,
    subjects: Subjects = None,
    sessions: Sessions = None,
    events: Events = None,
    pattern: Pattern = None,
    sfreq: Rate = None,
    donors: Annotated[
        str | None,
        option("Another dataset, whose subjects are donors for subject-transfer.", "NAME|PATH"),
    ] = None,
    models: Annotated[str | None, option("Such as shallow,eegnet.", "LIST")] = None,
    augmentations: Annotated[
        str | None, option("Such as none,cropcat-temporal,time-shift+cutout.", "LIST")
    ] = None,
    protocol: Annotated[str | None, option("How trials are split; see `list`.", "NAME")] = None,
    epochs: Annotated[int | None, option("Passes over the training part.", "N")] = None,
    seeds: Annotated[int | None, option("Repeats of every fit.", "N")] = None,
    changes: Changes = None,
    device: Device = "auto",
    jobs: Jobs = 1,
    scheduler: Annotated[
        str | None, option("Run the fits on this Dask cluster.", "ADDRESS")
    ] = None,
    output: Annotated[
        Path | None, option("Default: results/ and the study's name.", "FOLDER")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the fits and estimate their time.")
    ] = False,
) -> None:
    """Train and score each model with each augmentation. Run it again to resume."""
    from .. import benchmark as api
    from ..benchmark.execution.progress import duration

    with plain_errors("Finished fits are stored; the same command resumes."):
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
            from ..benchmark.execution.disk import check_room, size_in_words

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
    from ..benchmark import read_results

    with plain_errors():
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


def list_names() -> None:
    """List the studies, protocols, models, augmentations and datasets."""
    from ..benchmark.listing import listing

    terminal = console()
    for heading, names in listing().items():
        terminal.print(heading, style="bold")
        grid = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        for row in names.items() if isinstance(names, dict) else [(", ".join(names),)]:
            grid.add_row(*row)
        terminal.print(grid, "")


def _show(results: "Results") -> None:
    from ..benchmark.report.answer import Answer
    from ..benchmark.report.tables import WORDS, headline, readable_gains

    answer = Answer(results)
    typer.echo(
        "".join(f"\nWarning: {warning}" for warning in answer.warnings), nl=bool(answer.warnings)
    )
    typer.echo(f"\n{headline(results)}")
    tables = {baseline: answer.gains(baseline) for baseline in results.about["compare_to"]}
    for baseline, gains in tables.items():
        typer.echo(f"Gain over {baseline}, in points, {answer.pairing}:\n")
        print_table(readable_gains(gains), WORDS)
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
