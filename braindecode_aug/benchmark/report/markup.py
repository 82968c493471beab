"""Write a table of strings as Markdown, or as LaTeX that fits the page and needs no package."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

# The columns that hold text.
WORDS = (
    *("Subject", "Above chance", "Model", "Augmentation", "Own trials", "Verdict", "Condition"),
    *("Covers", "Picked", "Subjects", "Cause"),
)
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
_LATEX = {mark: f"\\{word}{{}}" for mark, word in _LATEX_WORDS.items()} | {
    mark: f"\\{mark}" for mark in "&%$#_{}"
}
Cell = list[str]  # its lines


def as_text(table: pd.DataFrame, markup: str, caption: str, notes: Sequence[str] = ()) -> str:
    """Write a table with its caption and notes as "markdown" or "latex". Names stay plain text."""
    rows = [[_one_line(cell) for cell in row] for row in [table.columns, *table.to_numpy()]]
    sides = ["l" if name in WORDS else "r" for name in table]
    if markup == "latex":
        body, escape = "\n\n\\medskip\n".join(_tabulars(rows, sides)), _escape_latex
    else:
        header, *below = ([_escape_markdown(cell) for cell in row] for row in rows)
        rule = [":--" if side == "l" else "--:" for side in sides]
        body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *below))
        escape = _markdown_paragraph
    first, *after = (escape(_one_line(text)) for text in (caption, *notes))
    return "\n\n".join([first, body, *after])


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)


def _markdown_paragraph(text: str) -> str:
    """Also keep the first characters from starting a heading or a list."""
    return re.sub(r"^(\d*)([#+-]|(?<=\d)[.)](?= ))", r"\1\\\2", _escape_markdown(text))


def _escape_latex(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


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
            yield (
                rf"\noindent{{\scriptsize\setlength{{\tabcolsep}}{{2pt}}%{chr(10)}{lines}}}"
                if is_small
                else lines
            )


def _widths(cells: list[list[Cell]]) -> list[int]:
    return [
        1 + max(len(line) for cell in column for line in cell)
        for column in zip(*cells, strict=True)
    ]


def _stacked(text: str, is_header: bool) -> Cell:
    """Break a cell between two figures or the steps of a chain, and a header between its words too."""
    return re.split(
        rf"{BESIDE}|(?<=[\w)])(?=\+[^\W\d])" + (r"| (?=[a-z(]{4})" if is_header else ""), text
    )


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
