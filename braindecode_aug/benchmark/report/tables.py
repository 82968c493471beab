"""Round the run's tables for reading, and write them as Markdown or LaTeX."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arguments import match_name
from ..conditions import CONDITION, condition_keys, condition_name, trials_of
from .findings import Findings, with_coverage

# The columns that hold text.
WORDS = (
    "True class",
    *("Control", "Input", "Seen by the study"),
    *("Subject", "Above chance", "Model", "Augmentation", "Own trials", "Verdict", "Condition"),
    *("Covers", "Picked", "Subjects", "Cause"),
)
# The title and the format of each numeric column. Any other column is titled by its name.
_FORMATS = {
    "gain": ("Gain", "+z.1%"),
    "interval": ("95% interval", ""),
    "p_holm": ("p (Holm)", ".3f"),
    "score": ("Accuracy %", ".1%"),
    "balanced": ("Balanced %", ".1%"),
    "chance": ("Chance %", ".1%"),
    "needed": ("Needed %", ".1%"),
    "n_trials": ("Test trials", "d"),
    "kappa": ("Kappa", ".3f"),
    "roc_auc": ("ROC area", ".3f"),
    "ece": ("Calibration error", ".3f"),
    "time": ("Seconds a fit", ".1f"),
    "n_fits": ("Fits", "d"),
    "share": ("Share %", ".0%"),
}
BESIDE = " / "  # between two figures in one cell
PARTIAL = "†"  # marks a figure that covers fewer subjects or fits than the others
# What fits the text of LaTeX's article class: characters across, at normal and at small size, and lines.
_ACROSS, _ACROSS_SMALL, _DOWN = 60, 86, 42
_LATEX_WORDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    PARTIAL: "dag",
}
Cell = list[str]  # its lines


def as_text(table: pd.DataFrame, markup: str, caption: str, notes: Sequence[str] = ()) -> str:
    """Write a table with its caption and notes as "markdown" or "latex". Names stay plain text."""
    rows = [[_one_line(cell) for cell in row] for row in [table.columns, *table.to_numpy()]]
    sides = ["l" if name in WORDS else "r" for name in table]
    if match_name("format", markup, ("markdown", "latex")) == "latex":
        body, escape = "\n\n\\medskip\n".join(_tabulars(rows, sides)), _escape_latex
    else:
        cells = [[escape_markdown(cell) for cell in row] for row in rows]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        forms = [f"{'<' if side == 'l' else '>'}{n}" for side, n in zip(sides, widths, strict=True)]
        header, *below = (list(map(format, row, forms)) for row in cells)
        rule = [format(":", f"-{form}") for form in forms]
        body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *below))
        escape = _markdown_paragraph
    first, *after = (escape(_one_line(text)) for text in (caption, *notes))
    return "\n\n".join([first, body, *after])


def _one_line(text: str) -> str:
    return " ".join(text.split())


def escape_markdown(text: str) -> str:
    """Keep text from being read as Markdown."""
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)


def _markdown_paragraph(text: str) -> str:
    """Also keep the first characters from starting a heading or a list."""
    return re.sub(r"^(\d*)([#+-]|(?<=\d)[.)](?= ))", r"\1\\\2", escape_markdown(text))


def _escape_latex(text: str) -> str:
    escapes = {mark: rf"\{word}{{}}" for mark, word in _LATEX_WORDS.items()}
    return text.translate(str.maketrans(escapes | {mark: rf"\{mark}" for mark in "&%$#_{}"}))


def _tabulars(rows: list[list[str]], sides: list[str]) -> Iterator[str]:
    """Fit a table to the page: by small print, then by stacking cells, and then by dividing it."""
    cells = [[[cell] for cell in row] for row in rows]
    is_small = sum(_widths(cells)) > _ACROSS
    if sum(_widths(cells)) > _ACROSS_SMALL:
        cells = [[_stacked(cell, row is rows[0]) for cell in row] for row in rows]
    header, *body = cells
    n_rows = max(1, _DOWN // max((len(cell) for row in body for cell in row), default=1))
    for columns in _column_blocks(_widths(cells), sides):
        for start in range(0, max(1, len(body)), n_rows):
            part = [[row[c] for c in columns] for row in (header, *body[start : start + n_rows])]
            lines = _tabular(part, [sides[c] for c in columns])
            small = r"\noindent{\scriptsize\setlength{\tabcolsep}{2pt}%" + f"\n{lines}}}"
            yield small if is_small else lines


def _widths(cells: list[list[Cell]]) -> list[int]:
    columns = zip(*cells, strict=True)
    return [1 + max(len(line) for cell in column for line in cell) for column in columns]


def _stacked(text: str, is_header: bool) -> Cell:
    """Break a cell between two figures or the steps of a chain, and a header between its words too."""
    breaks = rf"{BESIDE}|(?<=[\w)])(?=\+[^\W\d])"
    return re.split(breaks + r"| (?=[a-z(]{4})" if is_header else breaks, text)


def _column_blocks(widths: list[int], sides: list[str]) -> list[list[int]]:
    """Divide the columns into blocks that fit. The leading names are repeated in each."""
    names = list(range(min(sides.index("r") if "r" in sides else 1, 2)))
    blocks = [list(names)]
    for column in range(len(names), len(widths)):
        is_full = sum(widths[c] for c in (*blocks[-1], column)) > _ACROSS_SMALL
        if is_full and blocks[-1] != names:
            blocks.append(list(names))
        blocks[-1].append(column)
    return blocks


def _tabular(rows: list[list[Cell]], sides: list[str]) -> str:
    def line(row: list[Cell]) -> str:
        # The braces keep a row that begins with [ or * from being read as part of the \\ before it.
        return "{}" + " & ".join(map(_latex_cell, row, sides)) + r" \\"

    header, *body = map(line, rows)
    lines = [r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{''.join(sides)}}}", *lines, r"\end{tabular}"])


def _latex_cell(cell: Cell, side: str) -> str:
    text = r" \\{}".join(map(_escape_latex, cell))
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if cell[1:] else text


def headline(findings: Findings) -> str:
    """Say what the scores were measured on."""
    about, training = findings.about, findings.about["study"]["training"]
    facts = [
        "Simulated data" if about["simulated"] else about["dataset"],
        counted(findings.scores["subject"].nunique(), "subject"),
        f"{about['protocol']} protocol",
        pass_band(about["study"]["preprocessing"]),
    ]
    if about.get("uses_budget", True):  # Other models than networks have none, or their own.
        own = about.get("training", {})
        budgets = {model: budget_of(one) for model, one in own.items()} or {"": budget_of(training)}
        if len(set(budgets.values())) > 1:
            budgets = {model: f"{budget} for {model}" for model, budget in budgets.items()}
        facts += dict.fromkeys(budgets.values())
    if (reduction := about.get("reduction")) and reduction["share"] < 1:
        share, hours = reduction["share"], reduction["hours"]
        facts.append(f"reduced to {share:.1%} of the study's to fit {hours:g} h")
    if size := only_size(findings.scores):
        facts.append(f"{size} trials of each subject")
    if about["repeats"]:
        facts.append("tested on copies of training trials")
    return ", ".join(facts)


def only_size(scores: pd.DataFrame) -> str:
    """Describe the tested subject's trials, if all conditions of a calibration have the same."""
    sizes = scores.filter(CONDITION[2:]).drop_duplicates()
    return trials_of(sizes.iloc[0]) if len(sizes) == 1 else ""


def in_sentence(measure: str) -> str:
    """Spell the name of a measure as it stands within a sentence."""
    return measure if measure.startswith("ROC") else measure.lower()


def pass_band(preprocessing: Mapping[str, Any]) -> str:
    """Describe the band that a study's filter passes."""
    low, high = preprocessing["fmin"], preprocessing["fmax"]
    return f"{low:g}–{high:g} Hz" if high else f"above {low:g} Hz" if low else "unfiltered"


def budget_of(training: Mapping[str, Any]) -> str:
    """Describe a network's budget, in updates or in epochs."""
    steps = training.get("steps")
    return counted(steps, "update") if steps else counted(training["epochs"], "epoch")


def counted(number: int, noun: str) -> str:
    """Write "1 subject" or "2 subjects"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def with_names(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Add each condition's `name`, and its `label`, which is the name without the model.

    Both leave out the numbers of calibration trials if all conditions of the run have the same.
    """
    keys = CONDITION[:2] if only_size(findings.scores) else condition_keys(table)
    rows = table[keys].to_dict("records")
    labels = [", ".join(filter(None, (row["augmentation"], trials_of(row)))) for row in rows]
    return table.assign(name=[condition_name(row) for row in rows], label=labels)


def readable(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Format as text those of `columns` that a table has, and the coverage of incomplete rows."""
    if "covers" in table and table["covers"].any():
        columns = [*columns, "covers"]
    cells = {}
    for column in map(str, table.filter(columns)):
        title, spec = _FORMATS.get(column, (column.replace("_", " ").capitalize(), ""))
        cells[title] = _formatted(table[column], spec)
    return pd.DataFrame(cells)


def intervals(lows: Iterable[float], highs: Iterable[float], spec: str = ".0%") -> list[str]:
    """Format confidence intervals as "low to high". A missing interval becomes an empty string."""
    bounds = zip(_formatted(lows, spec), _formatted(highs, spec), strict=True)
    return [f"{low} to {high}" if low else "" for low, high in bounds]


def _formatted(values: Iterable[Any], spec: str) -> list[str]:
    """Format values, with NaN as an empty string. Percent signs are left to the column's title."""
    texts = ["" if pd.isna(value) else format(value, spec) for value in values]
    return [text.removesuffix("%") for text in texts] if spec else texts


def _readable_conditions(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Format `columns` behind the condition. The subject and the trials appear only if they vary."""
    table = table.assign(own_trials=[trials_of(row) for row in table.to_dict("records")])
    constant = [key for key in table.filter(["subject", "own_trials"]) if table[key].nunique() < 2]
    keys = ["subject", "model", "augmentation", "own_trials"]
    return readable(table.drop(columns=constant), [*keys, *columns])


def readable_gains(gains: pd.DataFrame, measure: str = "Accuracy") -> pd.DataFrame:
    """Round the table of gains, with accuracy in percent and gains in points."""
    gains = gains.assign(interval=intervals(gains["low"], gains["high"], "+z.1%"))
    columns = ["verdict", "gain", "interval", "p_holm", "score", "balanced"]
    cells = _readable_conditions(gains, columns).rename(columns={"Accuracy %": f"{measure} %"})
    return cells.replace({"p (Holm)": {"0.000": "<0.001"}})


def readable_costs(gains: pd.DataFrame) -> pd.DataFrame:
    """Round each condition's kappa, ROC area if there is one, calibration error and time."""
    shown = gains if gains["roc_auc"].notna().any() else gains.drop(columns="roc_auc")
    return _readable_conditions(shown, ["kappa", "roc_auc", "ece", "time"])


def readable_choices(choices: pd.DataFrame) -> pd.DataFrame:
    """Say how often each candidate was picked."""
    choices = choices.rename(columns={"chosen": "picked"})
    return _readable_conditions(choices, ["picked", "n_fits", "share"])


def by_subject(findings: Findings, values: pd.Series) -> pd.DataFrame:
    """Average a value of each fit into a table of shape (n_subjects, n_conditions)."""
    fits = with_names(findings.scores, findings)
    means = values.groupby([fits["subject"], fits["name"]]).mean().unstack()
    return means.loc[fits["subject"].unique(), fits["name"].unique()].rename_axis(columns=None)


def readable_subjects(findings: Findings) -> tuple[pd.DataFrame, list[str]]:
    """Round each subject's scores, with their mean and SD, and return a note on incomplete cells."""
    table = 100 * by_subject(findings, findings.measured["score"])
    summary = table.agg(["mean", "std"]).set_axis(["Mean", "SD"]) if len(table) > 1 else table[:0]
    cells = pd.concat([table, summary]).map(lambda value: "–" if pd.isna(value) else f"{value:.1f}")
    lacks_fits = with_coverage(findings.scores, findings)["covers"] != ""
    is_partial = np.zeros(cells.shape, bool)
    is_partial[: len(table)] = by_subject(findings, lacks_fits) > 0
    is_partial[len(table) :] = is_partial.any(axis=0) | table.isna().any().to_numpy()
    note = f"{PARTIAL} covers fewer subjects or fits than the other figures."
    cells = cells.where(~is_partial, cells + PARTIAL).rename_axis("Subject").reset_index()
    return cells, [note] if is_partial.any() else []
