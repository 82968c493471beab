"""The commands `train` and `predict`."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from .terminal import (
    Device,
    Jobs,
    Recordings,
    option,
    plain_errors,
    print_controls,
    print_table,
    quoted,
)


def train(
    path: Recordings,
    output: Annotated[
        Path, option("Where to save the decoder. Default: decoder.npz.", "FILE")
    ] = Path("decoder.npz"),
    model: Annotated[
        str | None, option("The model, such as eegnet. Default: m-shallow.", "NAME")
    ] = None,
    augmentation: Annotated[
        str | None,
        option(
            "The augmentation, such as whiten+gmm. Default: set by the number of trials.", "NAME"
        ),
    ] = None,
    window: Annotated[
        float | None,
        option("The length of signal that one prediction uses. Default: 2.", "SECONDS"),
    ] = None,
    donors: Annotated[
        str | None, option("A dataset of other subjects' trials.", "NAME|PATH")
    ] = None,
    device: Device = "auto",
    jobs: Jobs = 1,
    pretrained: Annotated[str | None, option("A saved decoder to fine-tune.", "FILE")] = None,
    **flags: Any,
) -> None:
    """Cross-validate a decoder for one subject against the controls, and save it."""
    from .._core.files import check_writable
    from ..benchmark.one_person import cross_validate, fit_to_all_trials, study_of_one_person

    with plain_errors():
        check_writable(output, [path, donors, pretrained])
        decoder = {
            "model": model,
            "augmentation": augmentation,
            "window": window,
            "pretrained": pretrained,
        }
        study = study_of_one_person(decoder, dataset=path, donors=donors, **flags)
        found = cross_validate(study, device, jobs)
        typer.echo(f"\n{found.headline}\n")
        print_table(found.table, ("Model", "Above chance"))
        print_controls(found.results)
        if found.warnings:
            typer.echo("".join(f"Warning: {line}\n" for line in found.warnings))
        with warnings.catch_warnings(action="ignore"):  # The run above has shown its notes.
            fit_to_all_trials(found.results, study, device).save(output)
    typer.echo(
        f"The decoder was trained on all trials and saved as {output}\nTo use it on another recording:"
    )
    typer.echo(f"  braindecode-aug predict {quoted([str(output)])} FILE --output predictions.csv")


def predict(
    file: Annotated[Path, typer.Argument(help="A decoder that train or Decoder.save wrote.")],
    path: Recordings,
    output: Annotated[
        Path | None, option("Where to write the CSV. Default: print it.", "FILE")
    ] = None,
    continuous: Annotated[
        bool,
        typer.Option(
            "--continuous", help="Slide a window along the signal, as for a file without classes."
        ),
    ] = False,
    step: Annotated[
        float, option("The time from one window to the next. Default: 0.25.", "SECONDS")
    ] = 0.25,
    online: Annotated[
        bool, typer.Option("--online", help="Update the whitening with each session's past signal.")
    ] = False,
    **flags: Any,
) -> None:
    """Write each class's probability as CSV, for a file's trials or for its continuous signal."""
    from .._core.files import check_writable, spreadsheet_csv, write_atomically
    from ..benchmark import load_study
    from ..decoding.decoder import Decoder
    from ..decoding.tables import accuracy_line, predict_files

    with plain_errors(), _warnings_as_notes() as notes:
        if output is not None:
            check_writable(output, [path, file])
        study = load_study(dataset=path, **flags)
        decoder = Decoder.load(file, **({"alignment": "online"} if online else {}))
        table = predict_files(decoder, study.data, study.preprocessing, continuous, step, notes)
        notes += accuracy_line(table, decoder)
        text = spreadsheet_csv(table.round(4))
        if output is None:
            sys.stdout.write(text)
        else:
            write_atomically(output, text)
    if output is not None:
        typer.echo(f"{len(table)} rows, {(~table['usable']).sum()} of them not usable: {output}")


@contextmanager
def _warnings_as_notes() -> Iterator[list[str]]:
    """Yield a list of notes, and print them and any warnings at the end, also before an error."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield notes
        finally:
            warned = [str(one.message) for one in caught if one.category is UserWarning]
            for note in dict.fromkeys([*notes, *warned]):
                typer.echo(f"Note: {note}", err=True)
