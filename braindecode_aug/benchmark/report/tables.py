"""Format the table of gains as text, Markdown and LaTeX."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..conditions import trials_of
from .findings import Findings

# The columns that hold text.
WORDS = ("Subject", "Above chance", "Model", "Augmentation", "Own trials", "Verdict", "Condition")
BESIDE = " / "  # between two figures in one cell
_NEW_LINE = r" \\ "


def headline(findings: Findings) -> str:
    """Say what the scores were measured on."""
    about, training = findings.about, findings.about["study"]["training"]
    steps = training.get("steps")
    facts = [
        "Simulated data" if about["simulated"] else about["dataset"],
        counted(findings.scores["subject"].nunique(), "subject"),
        f"{about['protocol']} protocol",
        counted(steps, "update") if steps else counted(training["epochs"], "epoch"),
    ]
    if about["repeats"]:
        facts.append("tested on copies of training trials")
    return ", ".join(facts)


def counted(number: int, noun: str) -> str:
    """Write "1 subject" or "2 subjects"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def readable_gains(gains: pd.DataFrame) -> pd.DataFrame:
    """Round the table of gains, with accuracy in percent and gains in points."""
    bounds = zip(
        _shown(100 * gains["low"], "+z.1f"), _shown(100 * gains["high"], "+z.1f"), strict=True
    )
    return pd.DataFrame(
        {
            **_names(gains),
            "Verdict": gains["verdict"],
            "Gain": _shown(100 * gains["gain"], "+z.1f"),
            "95% interval": [f"{low} to {high}" if low else "" for low, high in bounds],
            "p (Holm)": ["<0.001" if p == "0.000" else p for p in _shown(gains["p_holm"], ".3f")],
            "Accuracy %": _shown(100 * gains["score"], ".1f"),
            **(
                {"Balanced %": _shown(100 * gains["balanced"], ".1f")}
                if "balanced" in gains
                else {}
            ),
        }
    )


def costs(gains: pd.DataFrame) -> pd.DataFrame:
    """Round each condition's kappa, calibration error and time."""
    return pd.DataFrame(
        {
            **_names(gains),
            "Kappa": _shown(gains["kappa"], ".3f"),
            **(
                {"ROC area": _shown(gains["roc_auc"], ".3f")}
                if gains["roc_auc"].notna().any()
                else {}
            ),
            "Calibration error": _shown(gains["ece"], ".3f"),
            "Seconds a fit": _shown(gains["time"], ".1f"),
        }
    )


def as_text(table: pd.DataFrame, markup: str, caption: str, notes: Sequence[str] = ()) -> str:
    """Write a table of strings as "markdown" or "latex", in which names stay plain text."""
    escape = _escape_latex if markup == "latex" else _escape_markdown
    header, *rows = (
        [escape(" ".join(cell.split())) for cell in row]
        for row in [table.columns, *table.to_numpy()]
    )
    sides = ["l" if name in WORDS else "r" for name in table]
    if markup == "latex":
        lines = _tabular(header, rows, sides)
    else:
        rule = [":--" if side == "l" else "--:" for side in sides]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    return "\n\n".join([escape(caption), "\n".join(lines), *map(escape, notes)])


def _tabular(header: list[str], rows: list[list[str]], sides: list[str]) -> list[str]:
    """Write a LaTeX table. In a wide one, two figures of a cell stand one above the other."""
    is_wide = sum(BESIDE in cell for row in rows[:1] for cell in row) > 4

    def line(row: list[str]) -> str:
        cells = [
            rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{cell.replace(BESIDE, _NEW_LINE)}\end{{tabular}}"
            if is_wide and side == "r" and BESIDE in cell
            else cell
            for cell, side in zip(row, sides, strict=True)
        ]
        # The braces keep a row that begins with [ or * from being read as part of the \\ before it.
        return "{}" + " & ".join(cells) + r" \\"

    body = [r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}", *body, r"\end{tabular}"]
    return [r"\noindent{\scriptsize\setlength{\tabcolsep}{2pt}", *lines, "}"] if is_wide else lines


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)


def _escape_latex(text: str) -> str:
    words = {
        "\\": "textbackslash",
        "~": "textasciitilde",
        "^": "textasciicircum",
        "<": "textless",
        ">": "textgreater",
        "|": "textbar",
    }
    escapes = {mark: f"\\{word}{{}}" for mark, word in words.items()}
    escapes |= {mark: f"\\{mark}" for mark in "&%$#_{}"}
    return text.translate(str.maketrans(escapes))


def _names(gains: pd.DataFrame) -> dict[str, Any]:
    trials = [trials_of(row) for row in gains.to_dict("records")]
    names = {"Model": gains["model"], "Augmentation": gains["augmentation"]}
    if "subject" in gains and gains["subject"].nunique() > 1:
        names = {"Subject": gains["subject"], **names}
    return {**names, "Own trials": trials} if any(trials) else names


def _shown(values: pd.Series, pattern: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, pattern) for value in values]
