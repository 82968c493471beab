"""A decoder's predictions for files, as the table that the command `predict` writes."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from .._core.names import find_class
from .._core.trials import Trials
from ..datasets.epoching.classes import UnclearClassesError
from ..datasets.layouts.discovery import NoLabelsError
from ..datasets.reading import FileContent, read_each_file
from ..datasets.settings import Data, Preprocessing
from .decoder import Decoder, predict_once, probability_columns


def predict_files(
    decoder: Decoder,
    data: Data,
    window: Preprocessing,
    continuous: bool,
    step: float,
    notes: list[str],
) -> pd.DataFrame:
    """Give a row to each trial; or to each window, if asked to or if no trials are found."""

    def read(settings: Data) -> Iterator[FileContent]:
        if continuous:
            return read_each_file(settings, None, notes)
        return _trials(decoder, settings, window, notes)

    try:
        files = read(data)
    except ValueError:
        given = data.model_dump(exclude_defaults=True)
        remembered = (decoder.fitted_.reading or {}).get("format", {})
        if not (missing := {key: remembered[key] for key in remembered if key not in given}):
            raise
        files = read(Data(**given, **missing))
        notes.append(f"The files are read with these settings of train: {missing}.")
    parts, session = [], None
    for file in files:
        if file.session != session:
            session = file.session
            decoder.reset()
        if not isinstance(file.signal, Trials):
            rows = decoder.predict_continuous(file.signal, step)
            predicted = decoder.classes_[rows.iloc[:, 1:-1].to_numpy().argmax(axis=1)]
            rows.insert(1, "predicted", predicted)
        elif continuous:
            raise ValueError(
                f"{file.name} holds trials that are already cut, and no continuous signal."
            )
        else:
            rows = _of_trials(decoder, file)
        rows.insert(0, "file", file.name)
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def _trials(
    decoder: Decoder, data: Data, window: Preprocessing, notes: list[str]
) -> Iterator[FileContent]:
    """Cut the trials as the command `train` did, except where the user has said otherwise."""
    remembered = decoder.fitted_.reading or {}
    if window.tmin is None and window.tmax is None:
        window = window.model_copy(update=remembered.get("window"))
    if not data.events and (markers := remembered.get("markers")):
        with suppress(ValueError):  # These files may have other markers, or none.
            given = data.model_dump(exclude_defaults=True)
            return read_each_file(Data(**markers | given), window, notes)
    try:
        return read_each_file(data, window, notes)
    except (UnclearClassesError, NoLabelsError):
        if data.events:
            raise
    notes.append(
        "No markers could be identified as classes, so a window slides along any continuous signal. "
        "To predict trials, name their markers with --events."
    )
    return read_each_file(data, None, notes)


def accuracy_line(table: pd.DataFrame, decoder: Decoder) -> list[str]:
    """Say how many trials were predicted correctly, of those whose label is one of the decoder's."""
    classes = list(map(str, decoder.classes_))
    truth = table.get("label", pd.Series()).map(lambda label: find_class(label, classes))
    if not (n_known := truth.notna().sum()):
        return []
    n_right = (truth == table["predicted"].astype(str)).sum()
    return [
        f"{n_right} of {n_known} labelled trials ({n_right / n_known:.0%}) are predicted correctly."
    ]


def _of_trials(decoder: Decoder, file: FileContent) -> pd.DataFrame:
    predicted, probabilities = predict_once(decoder, file.signal)
    start = {"trial": range(1, len(file.labels) + 1), "cue": file.cues, "label": file.labels}
    rows = pd.DataFrame({**start, "predicted": predicted})
    rows[probability_columns(decoder.classes_)] = probabilities
    return rows.assign(usable=decoder.usable(file.signal))
