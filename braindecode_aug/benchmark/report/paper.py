"""A paper's table, with this run's figure beside the paper's in each cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arguments import spelling
from ..._core.names import label_key
from ..settings import Paper, Settings
from ..study import load_study, shipped_studies
from .findings import Findings, with_coverage
from .tables import BESIDE, PARTIAL, as_text, headline
from .write_up import resolved_study

_NONE = "–"
# The settings that decide a score, and those of them that are compared with the [paper] table.
_DECISIVE = (
    "data.sessions",
    "data.events",
    "preprocessing.",
    "protocol.",
    "training.",
    "model.",
    "augmentation.",
)
_LISTED = ("training.epochs", "training.steps", "protocol.name")


@dataclass(frozen=True)
class Comparison:
    """The comparison table, with its caption and caveats."""

    caption: str
    table: pd.DataFrame
    note: str
    differences: list[str]

    @property
    def stacked(self) -> pd.DataFrame:
        """The table for a page. If it is wide, this run's figures stand below the paper's."""
        table = self.table.copy()
        if table.shape[1] > 8:
            table.iloc[:, 1:] = table.iloc[:, 1:].replace(BESIDE, "\n", regex=True)
        return table

    def as_text(self, markup: str) -> str:
        """Write it as "markdown" or "latex"."""
        after = [self.note, *(f"Difference. {line}" for line in self.differences)]
        return as_text(self.table, markup, self.caption, [line for line in after if line])


def compare_with_paper(findings: Findings) -> Comparison | None:
    """Lay the run beside its study's [paper]; None if it has none."""
    if not (settings := findings.about["study"].get("paper")):
        return None
    paper = Paper(**settings)
    scores, measure = with_coverage(findings.scores.drop(columns="subject"), findings), "Accuracy"
    scores["subject"] = findings.scores["subject"]
    if findings.about["study"].get("metric") == "roc_auc" and scores["roc_auc"].notna().all():
        scores["score"], measure = scores["roc_auc"], "ROC area"
    accuracy = dict.fromkeys(paper.unpublished, np.nan) | paper.accuracy
    paper = paper.model_copy(update={"accuracy": accuracy})
    present = dict(iter(scores.groupby("pipeline")))
    spelled = {spelling(name): fits for name, fits in present.items()}
    # A condition that was not run has no fits, so all its means are NaN.
    runs = {name: present.get(name, spelled.get(spelling(name), scores[:0])) for name in accuracy}
    table = (_by_model if paper.columns == "models" else _by_condition)(paper, runs)
    table = table.rename(columns={"Accuracy": measure})
    caption = (
        f"{paper.source}. {measure} in percent. Each cell has the paper's figure and then this run's "
        f"({headline(findings)}); a dash is a figure that is not published, or was not run."
    )
    if paper.deviation:
        caption += f" ± is the standard deviation over {paper.deviation_over}."
    covered = {name: fits["covers"].iloc[0] for name, fits in runs.items() if len(fits)}
    if partial := [f"{name}, {covers}" for name, covers in covered.items() if covers]:
        caption += f" {PARTIAL} is based on fewer subjects or fits: {'; '.join(partial)}."
    return Comparison(caption, table.fillna(""), paper.note, _differences(paper, findings))


def _by_condition(paper: Paper, runs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Give each condition a row, with the subjects and the kappa if the paper has them."""
    n_subjects = max(map(len, paper.by_subject.values()), default=0)
    models = {name.partition(" / ")[0] for name in paper.accuracy if " / " in name}
    prefix = f"{models.pop()} / " if len(models) == 1 and n_subjects else ""  # to save width
    rows = []
    for name, fits in runs.items():
        published = dict(enumerate(paper.by_subject.get(name, []), start=1))
        measured = _means(fits, "subject").rename(label_key).to_dict()
        row = {"Condition": name.removeprefix(prefix) if " / " in name else f"{name} (quoted)"}
        for subject in range(1, n_subjects + 1):
            row[f"S{subject}"] = _cell(published.get(subject), measured.get(str(subject)))
        row["Accuracy"] = _accuracy_cell(paper, name, fits)
        if paper.kappa:
            row["Kappa"] = _cell(
                paper.kappa.get(name), _mean_over_subjects(fits, "kappa"), digits=3
            )
        rows.append(row)
    return pd.DataFrame(rows)


def _by_model(paper: Paper, runs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Give each augmentation a row and each model a column, and summarise over the models."""
    names: dict[str, dict[str, str]] = {}
    for name in paper.accuracy:
        model, _, augmentation = name.partition(" / ")
        names.setdefault(augmentation, {})[model] = name
    rows = []
    for augmentation, of_model in names.items():
        row = {model: _accuracy_cell(paper, name, runs[name]) for model, name in of_model.items()}
        published = pd.Series([paper.accuracy[name] for name in of_model.values()])
        measured = pd.Series([100 * _mean_over_subjects(runs[name]) for name in of_model.values()])
        row["Mean"] = _cell(published.mean(), measured.mean(skipna=False))
        row["SD"] = _cell(published.std(), measured.std(skipna=False))
        rows.append({"Augmentation": augmentation, **row})
    return pd.DataFrame(rows)


def _means(fits: pd.DataFrame, over: str) -> pd.Series:
    """Return the accuracy in percent of each subject or seed, in which each subject counts the same."""
    return 100 * fits.groupby(["subject", "seed"])["score"].mean().groupby(over).mean()


def _mean_over_subjects(fits: pd.DataFrame, column: str = "score") -> float:
    return fits.groupby("subject")[column].mean().mean()


def _accuracy_cell(paper: Paper, name: str, fits: pd.DataFrame) -> str:
    """Write the published and the measured mean ± SD, and mark incomplete coverage."""
    sd = _means(fits, paper.deviation_over.removesuffix("s")).std() if paper.deviation else None
    published = f"{_figure(paper.accuracy[name])} ± {_figure(paper.deviation.get(name))}"
    measured = f"{_figure(100 * _mean_over_subjects(fits))} ± {_figure(sd)}"
    cell = f"{published}{BESIDE}{measured}".replace(f" ± {_NONE}", "")
    return cell + PARTIAL if fits["covers"].any() else cell


def _cell(theirs: float | None, ours: float | None, digits: int = 1) -> str:
    return BESIDE.join(_figure(value, digits) for value in (theirs, ours))


def _figure(value: float | None, digits: int = 1) -> str:
    return _NONE if value is None or np.isnan(value) else f"{value:z.{digits}f}"


def _differences(paper: Paper, findings: Findings) -> list[str]:
    about, training = findings.about, findings.about["study"]["training"]
    budget = f"{training['steps']} updates" if training.get("steps") else training["epochs"]
    facts = (
        ("Data", paper.dataset, about["dataset"]),
        ("Subjects", paper.subjects, findings.scores["subject"].nunique()),
        ("Epochs", paper.epochs, budget),
        ("Protocol", paper.protocol, about["protocol"]),
    )
    differing = [(what, there, here) for what, there, here in facts if there and there != here]
    lines = [f"{what}: {here} here, {there} in the paper." for what, there, here in differing]
    if paper.deviation and paper.deviation_over == "seeds" and about["study"]["seeds"] == 1:
        lines.append(
            "One seed here, where the paper gives a standard deviation over runs. Add --seeds."
        )
    if paper.n_channels and paper.n_channels != about["trial_shape"][0]:
        lines.append(f"Channels: {about['trial_shape'][0]} here, {paper.n_channels} in the paper.")
    return lines + _changed_settings(paper, about) + paper.differences


def _changed_settings(paper: Paper, about: Mapping[str, Any]) -> list[str]:
    """List each setting that differs from the package's study of the same paper and dataset."""
    shipped = map(load_study, shipped_studies().values())
    origin = (paper.source, paper.dataset)
    same = [s for s in shipped if s.paper and (s.paper.source, s.paper.dataset) == origin]
    if not same:
        return []
    original = next((study for study in same if study.name == about["study"]["name"]), same[0])
    expected = {spelling(key): value for key, value in _flat_settings(original, about).items()}
    return [
        f"{key}: {value} here, {expected.get(spelling(key), 'not set')} in the paper's study."
        for key, value in _flat_settings(Settings(**about["study"]), about).items()
        if key.startswith(_DECISIVE) and key not in _LISTED and value != expected.get(spelling(key))
    ]


def _flat_settings(study: Settings, about: Mapping[str, Any]) -> dict[Any, Any]:
    """Name each setting of a study by its path, such as "training.lr", with the run's defaults."""
    resolved = resolved_study(about, study.model_dump(mode="json"))
    return pd.json_normalize(resolved).to_dict("records")[0]
