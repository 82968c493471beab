"""The commands `benchmark`, `report` and `list`."""

import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from .terminal import Device, Jobs, console, option, plain_errors, print_controls, print_table

if TYPE_CHECKING:
    from ..benchmark import Results

_ON_REAL_DATA = """
Those trials were simulated, in a way that favours the decoder. For real EEG:
  braindecode-aug benchmark cropcat-2a --dry-run    downloads 2a, and estimates a paper's study
  braindecode-aug benchmark few-trials --jobs -1    downloads 2b, and tries every method on few trials
  braindecode-aug inspect FOLDER                    shows what is read from your own files
  braindecode-aug train FILE                        trains a decoder on one of them"""


def study_flags(
    dataset: Annotated[
        str | None,
        option("A MOABB dataset, a file or a folder. Default: simulated.", "NAME|PATH"),
    ] = None,
    donors: Annotated[
        str | None,
        option("A dataset of other subjects, for pretrain or subject-transfer.", "NAME|PATH"),
    ] = None,
    models: Annotated[str | None, option("Models, such as shallow,eegnet.", "LIST")] = None,
    augmentations: Annotated[
        str | None, option("Augmentations, such as none,time-shift+cutout.", "LIST")
    ] = None,
    protocol: Annotated[str | None, option("The evaluation protocol; see `list`.", "NAME")] = None,
    epochs: Annotated[int | None, option("The number of training epochs.", "N")] = None,
    seeds: Annotated[int | None, option("The number of random seeds for each fit.", "N")] = None,
) -> None:
    """Declare the further flags that `benchmark` passes on to `load_study`."""


def benchmark(
    study: Annotated[
        str | None, typer.Argument(help="A TOML file or a shipped study. Flags override it.")
    ] = None,
    device: Device = "auto",
    jobs: Jobs = 1,
    scheduler: Annotated[
        str | None, option("Run the fits on this Dask cluster.", "ADDRESS")
    ] = None,
    output: Annotated[
        Path | None, option("Where to store results. Default: results/STUDY.", "FOLDER")
    ] = None,
    hours: Annotated[
        float | None, option("Reduce the epochs until the study fits this time.", "H")
    ] = None,
    controls: Annotated[
        bool, typer.Option("--controls", help="Also run the control analyses.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the fits and estimate their time.")
    ] = False,
    **flags: Any,
) -> None:
    """Train and score each model with each augmentation. Run it again to resume."""
    from .. import benchmark as api
    from ..benchmark.execution.progress import duration

    if controls:
        flags["settings"] = ["controls = true", *flags.get("settings", ())]
    with plain_errors("Finished fits are stored; the same command resumes."):
        settings = api.load_study(study, **flags)
        where: dict[str, Any] = {"device": device, "jobs": jobs, "scheduler": scheduler}
        if dry_run:
            from ..benchmark.estimate import describe_costs, share_of_epochs
            from ..benchmark.execution.disk import check_room, size_in_words

            cost = api.estimate_benchmark(settings, output, **where)
            typer.echo(
                f"{cost.n_fits} fits, {cost.n_stored} stored. "
                f"Estimated time for the rest: {duration(cost.seconds)}."
            )
            if cost.seconds:
                typer.echo(f"Of that time: {describe_costs(cost)}.")
            if hours is not None:
                share = share_of_epochs(settings, cost, hours)
                typer.echo(f"To fit {hours:g} h, networks would get {share:.1%} of their epochs.")
            if cost.n_untimed:
                typer.echo(f"That includes {cost.n_untimed} generators, scorers or pre-trainings.")
            typer.echo(f"It will store about {size_in_words(cost.n_bytes)}.")
            check_room(cost.n_bytes, output or Path())
            return
        command = shlex.join(["braindecode-aug", *sys.argv[1:]])
        results = api.run_benchmark(settings, output, command=command, hours=hours, **where)
    _show(results)
    if settings.data.dataset == "simulated":
        typer.echo(_ON_REAL_DATA)
    if len(results.failed):
        raise typer.Exit(1)


def report(
    folder: Annotated[
        Path, typer.Argument(help="The output folder of a benchmark, finished or not.")
    ],
    markup: Annotated[
        str | None,
        typer.Option("--format", metavar="markdown|latex", help="Print the tables in this format."),
    ] = None,
    figures: Annotated[
        Path | None, option("Save each chart here, as PDF and PNG.", "FOLDER")
    ] = None,
) -> None:
    """Rebuild report.html and results.csv from the stored fits."""
    from ..benchmark import read_results

    with plain_errors():
        results = read_results(folder)
        if markup:
            typer.echo("\n\n".join(_tables(results, markup)))
        if figures:
            _save_figures(results, figures)
        try:
            results.write_report()
        except OSError as error:
            if not (markup or figures):
                raise
            typer.echo(f"Note: the report in {folder} was not rebuilt: {error.strerror}.", err=True)
    if not (markup or figures):
        _show(results)


def _tables(results: "Results", markup: str) -> Iterator[str]:
    yield from (results.table(markup, baseline) for baseline in results.about["compare_to"])
    if results.scores["subject"].nunique() > 1:
        yield str(results.subject_table(markup))
    if results.about["study"].get("paper"):
        yield str(results.beside_paper(markup))


def _save_figures(results: "Results", folder: Path) -> None:
    from matplotlib import rc_context

    folder.mkdir(parents=True, exist_ok=True)
    figures = results.figures()
    with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default Type 3 fonts.
        for name, figure in figures.items():
            for extension in ("pdf", "png"):
                figure.savefig(folder / f"{name}.{extension}", dpi=200)
    typer.echo(f"{len(figures)} figure(s), each as PDF and PNG: {folder}", err=True)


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
    from ..benchmark.report.tables import WORDS, headline, readable_choices, readable_gains

    answer = Answer(results)
    if answer.warnings:
        typer.echo("".join(f"\nWarning: {warning}" for warning in answer.warnings))
    typer.echo(f"\n{headline(results)}")
    tables = {baseline: answer.gains(baseline) for baseline in results.about["compare_to"]}
    for baseline, gains in tables.items():
        typer.echo(f"Gain over {baseline}, in points, {answer.pairing}:\n")
        print_table(readable_gains(gains, results.measure), WORDS)
    if len(choices := answer.choices()):
        typer.echo("Selected by cross-validation within the training set:\n")
        print_table(readable_choices(choices), WORDS)
    for line in (*answer.conclusion(), *answer.caveats(next(iter(tables.values())))):
        typer.echo(line)
    print_controls(results)
    for error, fits in results.failed.groupby("error", sort=False):
        first = fits.iloc[0]
        typer.echo(
            f"{len(fits)} fit(s) failed, first {first['model']} with {first['augmentation']}: {error}",
            err=True,
        )
    if len(results.missing):
        typer.echo(f"{len(results.missing)} fit(s) have not run.", err=True)
    typer.echo(f"Report: {results.folder / 'report.html'}")
    typer.echo(f"Methods: {results.folder / 'methods.md'}, with references.bib and study.toml")
    typer.echo(f"Scores of each fit: {results.folder / 'results.csv'}")
