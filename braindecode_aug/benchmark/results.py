"""What an output folder holds, as tables."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arguments import match_name, spelling
from .._core.confidence import roc_auc
from .._core.files import spreadsheet_csv, write_atomically
from .conditions import ALL, CONDITION, OTHERS_ONLY, condition_keys, condition_name
from .execution.store import Store
from .report.answer import Answer, personal_table
from .report.chance import CHANCE_COLUMNS, chance_table, not_decoded
from .report.controls import control_table
from .report.findings import FIT_KEYS, IDENTITY, Findings, Outcome
from .report.paper import compare_with_paper
from .report.statistics import TESTS, gain_table, ranked_on_shared_subjects
from .report.tables import as_text, by_subject, headline, readable_gains, readable_subjects
from .settings import DEFAULT_BASELINES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..adaptation.adapter import SubjectAdapter
    from ..decoding.decoder import Decoder

_MOABB = [
    *("score", "time", "samples", "samples_test", "n_classes", "subject", "session", "channels"),
    *("n_sessions", "dataset", "pipeline"),
]
_OURS = ["model", "augmentation", "seed", "fold", "kappa", "ece", "roc_auc", "balanced_accuracy"]


@dataclass(frozen=True)
class Results(Findings):
    """The latest run in an output folder, finished or not.

    Attributes
    ----------
    folder : Path
        The output folder.
    scores : pandas.DataFrame
        The content of ``results.csv``: a row for each fit that has a score.
    failed : pandas.DataFrame
        A row for each fit that failed, with its cause under ``error``.
    missing : pandas.DataFrame
        A row for each fit that has not run.
    about : dict
        The study, the data, the protocol, the versions and the command of the run.
    """

    def gains(self, baseline: str = "none", test: str | None = None) -> pd.DataFrame:
        """Compare each condition with a baseline.

        Parameters
        ----------
        baseline : str
            An augmentation, to which each model's others are compared; or a model such as "csp-lda",
            or "model / augmentation", to which all conditions are. Under the calibration protocol it
            is taken at the same numbers of trials, and "others-only" is none without any.
        test : "t" | "wilcoxon" | "permutation" | None
            The paired test that gives ``p``. None is the study's.

        Returns
        -------
        pandas.DataFrame
            A row for each model and augmentation. ``score``, ``kappa``, ``ece``, ``roc_auc`` and
            ``time`` are means over subjects. ``gain`` is paired by subject, with its 95% interval from
            ``low`` to ``high``, ``p``, ``p_holm`` corrected over the
            whole table, and a ``verdict``. A lone subject is judged on their own test trials.
            For two to four nothing is tested here: see :meth:`gains_by_subject`. If the study's
            ``metric`` is the ROC area, ``score`` and ``gain`` are in that.
        """
        baseline = self._baseline(baseline)
        test = match_name("test", test or self.about["study"].get("test", "t"), TESTS)
        together = gain_table(self.measured, baseline, test, self.outcomes)
        if self.scores["subject"].nunique() != 1:
            return together
        return personal_table(self, baseline)[list(together)]

    def gains_by_subject(self, baseline: str = "none") -> pd.DataFrame:
        """Judge each subject on their own test trials. A verdict holds for that subject only.

        Parameters
        ----------
        baseline : str
            As for :meth:`gains`.

        Returns
        -------
        pandas.DataFrame
            The columns of :meth:`gains` for each ``subject``, with the ``n_trials`` that were tested
            and the gain that is ``detectable`` on them four times in five.
        """
        return personal_table(self, self._baseline(baseline))

    def against_chance(self) -> pd.DataFrame:
        """Tell for each subject and condition whether anything is decoded.

        Returns
        -------
        pandas.DataFrame
            With ``n_trials``, ``score``, the commonest class's share as ``chance``, ``balanced``
            accuracy, the balanced accuracy that is ``needed`` to be above chance, and its ``p``.
        """
        return chance_table(self)[[*condition_keys(self.scores, "subject"), *CHANCE_COLUMNS]]

    def table(self, markup: str = "markdown", baseline: str = "none") -> str:
        """Write the gains as a table for a paper or a page.

        Parameters
        ----------
        markup : "markdown" | "latex"
            The language of the table.
        baseline : str
            As for :meth:`gains`.

        Returns
        -------
        str
            A line that says what was measured, and the table.
        """
        answer = Answer(self)
        gains = answer.gains(self._baseline(baseline))
        notes = not_decoded(answer.chance) + answer.caveats(gains)
        caption = " ".join([f"{headline(self)}; gain over {baseline}.", *notes])
        return as_text(readable_gains(gains, self.measure), markup, caption)

    def controls(self) -> pd.DataFrame:
        """Return the control analyses of a study with ``controls = true``.

        Returns
        -------
        pandas.DataFrame
            A row for each ``control`` that the data supports, over all subjects. ``score`` is the
            balanced accuracy, and ``low`` and ``high`` are its 95% interval, corrected for the number
            of controls. ``above_chance`` says whether that lies above ``chance``. ``within_study``
            says whether the study's own channels, band and window include some of that input.
            ``attrs["left_out"]`` maps each other control to the reason.
        """
        if not self.about.get("control_analyses"):
            raise ValueError(
                "This run has no control analyses. Add --controls, or controls = true."
            )
        return control_table(self)

    def subject_table(self, markup: str | None = None) -> pd.DataFrame | str:
        """Give each subject a row and each condition a column.

        Parameters
        ----------
        markup : "markdown" | "latex" | None
            The language of a table that ends with the mean and the standard deviation over subjects.
            None gives the subjects' rows as numbers.

        Returns
        -------
        pandas.DataFrame | str
            The scores in percent, averaged over folds and seeds.
        """
        if markup is None:
            return 100 * by_subject(self, self.measured["score"])
        cells, notes = readable_subjects(self)
        caption = f"{headline(self)}. {self.measure} in percent; SD is over subjects."
        return as_text(cells, markup, caption, notes)

    def predictions(self) -> pd.DataFrame:
        """Return every fit's prediction for each of its test trials.

        Returns
        -------
        pandas.DataFrame
            A row for each test trial and fit. After the columns that identify the fit, ``trial``
            is the trial's position among its subject's, ``label`` and ``predicted`` are class names,
            and each class has a column ``probability_<class>``.
        """

        def table_of(outcome: Outcome) -> pd.DataFrame:
            table = pd.DataFrame({"trial": outcome.trials, "label": outcome.labels})
            table["predicted"] = outcome.predicted
            columns = [f"probability_{name}" for name in outcome.record["classes"]]
            return table.join(pd.DataFrame(outcome.record["probabilities"], columns=columns))

        return self.per_fit(table_of)

    def history(self) -> pd.DataFrame:
        """Return the training curve of every network.

        Returns
        -------
        pandas.DataFrame
            A row for each fit and ``epoch``, with ``train_loss`` and ``train_accuracy`` and, where
            there is a validation set, ``valid_loss`` and ``valid_accuracy``. The training figures
            are those of the augmented batches, with dropout. The networks of a vote are averaged.
            Test trials are never evaluated during training.
        """
        if (curves := Answer(self).history).empty:
            raise ValueError(
                f"{self.folder} holds no training curves. They are stored for networks from release "
                "0.5.0 on, and not for classical models or the adapter. Run the study again to get them."
            )
        return curves

    def load_model(
        self, *, models: Mapping[str, Any] | None = None, **fit: Any
    ) -> "Decoder | SubjectAdapter":
        """Load the estimator of one fit of a study with ``keep_models = true``.

        Parameters
        ----------
        models : dict | None
            Your own models, as for :meth:`decoder`.
        **fit
            Enough columns of ``scores`` to select one fit, such as ``subject=1, model="eegnet",
            augmentation="none", seed=0, fold=0``.

        Returns
        -------
        Decoder | SubjectAdapter
            Fitted, exactly as it was scored.
        """
        from .estimators import load_estimator

        scores = self._select(self.scores, fit)
        if open_keys := [key for key in FIT_KEYS if len(set(scores.get(key, ()))) > 1]:
            raise ValueError(f"{len(scores)} fits match. Also give {', '.join(open_keys)}.")
        record = self.outcomes[scores.index[0]].record
        if not (file := Store(self.folder).model_file(record["key"])).is_file():
            advice = "Run the study again with keep_models = true."
            raise ValueError(f"This fit's model was not kept. {record.get('not_saved', advice)}")
        own = {**self.own_objects.get("models", {}), **(models or {})}
        return load_estimator(file, self.about, scores["model"].iloc[0], own)

    def choices(self) -> pd.DataFrame:
        """Count what each condition with ``choose`` has picked.

        Returns
        -------
        pandas.DataFrame
            A row for each condition and ``chosen`` candidate, with ``n_fits`` and their ``share``.
        """
        return Answer(self).choices()

    def figures(self) -> "dict[str, Figure]":
        """Draw the report's charts.

        Returns
        -------
        dict of matplotlib.figure.Figure
            By names that can serve as file names, such as "overview".
        """
        from .report.figures import all_charts, by_file_name

        return by_file_name(all_charts(Answer(self)))

    def to_moabb(self) -> pd.DataFrame:
        """Return the scores as MOABB's evaluations would, for its analysis and plots.

        Returns
        -------
        pandas.DataFrame
            The content of ``moabb.csv``: a row for each subject, session and ``pipeline``, whose name
            has no spaces. ``score`` is the ROC area for two classes, and else the accuracy.
        """
        names = self.scores["pipeline"].str.replace(" / ", "/").str.replace(" ", "_")
        scores = self.scores.assign(pipeline=names)
        if scores["roc_auc"].notna().all():
            scores["score"] = scores["roc_auc"]
        groups = scores[_MOABB].groupby(["dataset", "subject", "session", "pipeline"], sort=False)
        return groups.mean().reset_index()[_MOABB]

    def beside_paper(self, markup: str | None = None) -> pd.DataFrame | str:
        """Lay the run beside the table of its study's paper.

        Parameters
        ----------
        markup : "markdown" | "latex" | None
            The language of a table with its caption and the run's departures from the paper. None
            gives the cells alone.

        Returns
        -------
        pandas.DataFrame | str
            The paper's rows and columns. Each cell is text: the paper's figure, then this run's.
        """
        if (comparison := compare_with_paper(self)) is None:
            raise ValueError("This study has no [paper] table. Run a paper's, such as cropcat-2b.")
        return comparison.table if markup is None else comparison.as_text(markup)

    def decoder(
        self,
        model: str | None = None,
        augmentation: str | None = None,
        *,
        models: Mapping[str, Any] | None = None,
        transforms: Mapping[str, Any] | None = None,
    ) -> "Decoder | SubjectAdapter":
        """Return a condition as an estimator that is ready to fit.

        It is the estimator that the benchmark scored, with the seed of the condition's first fit and
        with calibrated probabilities, which change no label. Its donors, if it needs any, are read
        from the study's data when it is fitted.

        Parameters
        ----------
        model, augmentation : str | None
            The condition. What is left out is chosen by the highest score, which is the balanced
            accuracy if the classes are clearly unequal.
        models, transforms : dict | None
            Your own objects, as for :func:`run_benchmark`. The results that it returns have them.

        Returns
        -------
        Decoder | SubjectAdapter
            The latter for the adapter's conditions.
        """
        from .estimators import estimator_of_run

        scores = self.scored_by(self.ranking_measure)
        scores = self._select(scores, {"model": model, "augmentation": augmentation})
        best = ranked_on_shared_subjects(scores)[0].iloc[0]
        first = scores.index[scores["pipeline"] == condition_name(best)][0]
        own = {
            "models": {**self.own_objects.get("models", {}), **(models or {})},
            "transforms": {**self.own_objects.get("transforms", {}), **(transforms or {})},
        }
        about = {**self.about, "subjects": self.scores["subject"].unique().tolist()}
        seed = self.outcomes[first].seed if self.outcomes else None
        return estimator_of_run(about, best.to_dict(), seed, own)

    def write_report(self) -> Path:
        """Write ``results.csv``, ``moabb.csv``, ``report.html`` and the write-up to the folder.

        The write-up is ``study.toml``, ``methods.md`` and ``references.bib``, with ``rerun.py`` if the
        run used models or transforms of your own.

        Returns
        -------
        Path
            The report.
        """
        from .report.page import render
        from .report.write_up import MARK, write_up

        files = {
            "results.csv": spreadsheet_csv(self.scores),
            "moabb.csv": spreadsheet_csv(self.to_moabb()),
        }
        for name, content in write_up(self).items():
            path = self.folder / name
            is_users = path.is_file() and MARK.encode() not in path.read_bytes()[:80]
            files[f"{path.stem}-new{path.suffix}" if is_users else name] = content
        for name, content in {**files, "report.html": render(self)}.items():
            _write_even_if_open(self.folder / name, content)
        return self.folder / "report.html"

    def _select(self, scores: pd.DataFrame, wanted: Mapping[str, Any]) -> pd.DataFrame:
        """Keep the fits that have the wanted values, other than None, in their columns."""
        if scores.empty:
            raise ValueError(f"No fit in {self.folder} has a score yet.")
        for name, value in wanted.items():
            values = scores[match_name("column", name, scores)].astype(str)
            if value is not None:
                scores = scores[values == match_name(name, str(value), values.unique())]
        return scores

    def _baseline(self, name: str) -> str:
        names = ["none", OTHERS_ONLY, *self.about["compare_to"], *self.scores["augmentation"]]
        models = self.scores["model"]
        names += [*models, *(models + " / " + self.scores["augmentation"])]
        return match_name("baseline", name, dict.fromkeys(names))


def read_results(folder: str | Path) -> Results:
    """Read the output folder of a benchmark.

    Parameters
    ----------
    folder : str | Path
        The folder, also of a run that is unfinished.

    Returns
    -------
    Results
    """
    store = Store(folder)
    lists: dict[str, Any] = {"repeats": [], "blocks": [], "recipes": []}
    about = {"compare_to": list(DEFAULT_BASELINES), **lists, **store.read_run()}
    fits = about.pop("fits")
    _merge_sizes_of_all(fits, about["study"]["protocol"].get("trials", []))
    results = _collect(store, [fit for fit in fits if "control" not in fit], about)
    of_controls = _collect(store, [fit for fit in fits if "control" in fit], about)
    return replace(results, of_controls=of_controls)


def _collect(store: Store, fits: list[dict[str, Any]], about: dict[str, Any]) -> Results:
    """Read the records of planned fits, and group them by their status."""
    outcomes = []
    scored: list[dict[str, Any]] = []
    failed: list[dict[str, Any]] = []
    missing: list[dict[str, Any]] = []
    for planned in fits:
        record = store.read(planned["key"])
        row = {key: value for key, value in (record or {}).items() if not isinstance(value, list)}
        row |= {**planned, "pipeline": condition_name(planned)}
        if record is None:
            missing.append(row)
        elif "score" in record:
            if "roc_auc" not in row and "probabilities" in record:  # Earlier releases lacked it.
                row["roc_auc"] = roc_auc(record["y_true"], record["probabilities"])
            outcomes.append(outcome := Outcome.of(record | {"key": planned["key"]}))
            scored.append(row | {"balanced_accuracy": np.mean(outcome.is_right * outcome.weights)})
        else:
            failed.append(row)
    sizes = [*CONDITION[2:], "n_own_trials"] if about["protocol"] == "calibration" else []
    chosen = ["chosen"] if any("chosen" in row for row in scored) else []
    about["notices"] = [*about["notices"], *_mislabelling_notes(about, scored)]
    return Results(
        store.folder,
        pd.DataFrame(scored, columns=_MOABB + _OURS + sizes + chosen).astype({"roc_auc": float}),
        pd.DataFrame(failed, columns=[*IDENTITY, *sizes[:2], "error"]),
        pd.DataFrame(missing, columns=IDENTITY + sizes[:2]),
        about,
        outcomes,
    )


def _merge_sizes_of_all(fits: list[dict[str, Any]], sizes: list[Any]) -> None:
    """Make ``trials = "all"`` one condition, in place, even if subjects have different trial counts."""
    of_all = []
    for fit in (fit for fit in fits if "n_calibration" in fit):
        fit["n_own_trials"] = fit["n_calibration"]
        # Earlier releases did not mark these fits, whose size is one that the study does not list.
        if ALL in sizes and fit.get("uses_all_trials", fit["n_calibration"] not in sizes):
            of_all.append(fit)
    counts = {fit["n_calibration"] for fit in of_all}
    if len(counts) > 1 or counts & set(sizes):
        for fit in of_all:
            fit["n_calibration"] = ALL


def _mislabelling_notes(about: dict[str, Any], scored: list[dict[str, Any]]) -> list[str]:
    """Return notes about fits that an earlier release labelled wrongly."""
    if about["versions"].get("braindecode-aug") != "0.1.0":
        return []
    tables = about["study"].get("model", {})
    bases = {row["model"]: tables.get(row["model"], {}).get("use", row["model"]) for row in scored}
    if not any(spelling(base) in ("adapter", "adapteronline") for base in bases.values()):
        return []
    return ["In this run, from 0.1.0, the adapter's none fine-tuned with segment recombination."]


def _write_even_if_open(path: Path, content: str) -> None:
    """Write to another name if the file is locked, as on Windows while a spreadsheet has it open."""
    spare = path.with_stem(f"{path.stem}-new")
    try:
        write_atomically(path, content)
    except PermissionError:
        write_atomically(spare, content)
        warnings.warn(
            f"{path} is open in another program, so it is out of date. The new one is {spare.name}.",
            stacklevel=3,
        )
    else:
        with suppress(OSError):
            spare.unlink()
