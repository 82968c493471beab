"""Cross-validate a decoder for one person and fit it to all their trials, for the command `train`."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arguments import spelling
from ..datasets.inspection import describe
from ..datasets.opening import open_source
from ..datasets.reading import read_trials
from ..datasets.settings import Preprocessing
from ..decoding.decoder import Decoder
from .report.chance import chance_table, interval_of
from .report.statistics import ALPHA
from .report.tables import counted, intervals, readable
from .results import Results
from .run import run_benchmark
from .study import Study, keys_in, load_study

_MODELS = ["decoder", "csp-lda", "band-power-ratio"]
_REMEMBERED = {
    "markers": ("events", "labels", "cues", "repeated"),
    "format": ("sfreq", "signal", "axes", "time"),
}


class CrossValidation(NamedTuple):
    """The accuracy of a decoder and of the controls."""

    headline: str
    table: pd.DataFrame
    warnings: list[str]
    results: Results


def study_of_one_person(decoder: Mapping[str, Any], **flags: Any) -> Study:
    """Make the study of a decoder with these settings. `flags` are passed to `load_study`."""
    start = Study(
        models=_MODELS,
        augmentations=["none"],
        preprocessing=Preprocessing(resample=80),
        controls=True,
    )
    study = load_study(start, **flags)
    # The decoder has these tables' keys as settings of its own.
    lines = flags.get("settings", ())
    given = {key for line in lines for key in keys_in(line, "training", "preprocessing")}
    tables = study.training.model_dump() | study.preprocessing.model_dump(exclude={"tmin", "tmax"})
    own = {key: value for key, value in tables.items() if spelling(key) in given}
    own |= {key: value for key, value in decoder.items() if value is not None}
    own = {"calibrate": False, **own, **study.model.get("decoder", {})}  # It changes no label.
    return study.model_copy(update={"model": {**study.model, "decoder": own}})


def cross_validate(study: Study, device: str, jobs: int) -> CrossValidation:
    """Test on each session in turn, or on folds of the only one."""
    source = open_source(study.data, study.preprocessing)
    if len(source.subjects) > 1:
        raise ValueError(
            f"A decoder is trained for one subject, but {source.name} holds {len(source.subjects)}. "
            f"Choose one, as in --subjects {source.subjects[0]}."
        )
    sessions, protocol = describe(source)[1], study.protocol
    counts = sessions.iloc[:, 2:-1].to_numpy()
    if protocol.name == "auto":
        folds = int(np.clip(counts.min(), 2, protocol.folds))
        name = "cross-session" if len(sessions) > 1 else "within-session"
        protocol = protocol.model_copy(update={"name": name, "folds": folds})
    study = study.model_copy(update={"protocol": protocol})
    with tempfile.TemporaryDirectory() as folder:
        results = run_benchmark(study, folder, device=device, jobs=jobs)
    if len(failed := results.failed[results.failed["model"] == "decoder"]):
        raise ValueError(f"The decoder could not be fitted. {failed['error'].iloc[0]}")
    tested = chance_table(results)
    n_fits = (results.scores["model"] == "decoder").sum()
    headline = (
        f"Accuracy on {counted(int(tested['n_trials'].iloc[0]), 'trial')}, by the "
        f"{results.about['protocol']} protocol with {counted(n_fits, 'fit')}. "
        f"Chance is {tested['chance'].iloc[0]:.1%}."
    )
    warnings = [*results.about["repeats"], *results.about["blocks"], *results.about["caveats"]]
    if tested["p"].iloc[0] >= ALPHA:
        warnings.append(
            "The decoder is not clearly above chance. Check the markers, window and channels with "
            "braindecode-aug inspect, or record more trials."
        )
    return CrossValidation(headline, _readable(tested), warnings, results)


def fit_to_all_trials(results: Results, study: Study, device: str) -> Decoder:
    """Fit the cross-validated decoder to all unfiltered trials, and store how they were epoched."""
    decoder: Any = results.decoder("decoder").set_params(calibrate=True, device=device)
    not_for_reading = {"dataset", "donors", "donor_options"}
    data = study.data.model_dump(exclude_defaults=True, exclude=not_for_reading)
    window = study.preprocessing.model_dump(include={"tmin", "tmax"})
    decoder.fit(read_trials(study.data.dataset, fmin=0, fmax=0, **window, **data))
    reading = {
        name: {key: data[key] for key in keys if key in data} for name, keys in _REMEMBERED.items()
    }
    decoder.fitted_ = replace(decoder.fitted_, reading={**reading, "window": window})
    return decoder


def _readable(tested: pd.DataFrame) -> pd.DataFrame:
    cells = tested.assign(
        model=[name if name == "decoder" else f"Control: {name}" for name in tested["model"]],
        # As in the test against chance, overlapping folds halve the effective number of trials.
        interval=intervals(*interval_of(tested["score"], tested["n_trials"] / 2)),
        above_chance=np.where(tested["p"] < ALPHA, "yes", "no"),
    )
    return readable(cells, ["model", "score", "interval", "above_chance"])
