"""Parse the table in a text file, detecting its encoding, separator and header."""

import codecs
import csv
import io
import re
import statistics
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from ..._core.files import text_encoding
from .recording import NotARecordingError

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_LINES, _HEAD_CHARACTERS = 400, 2000
_MAX_COLUMNS = 1024
_COMMENT = ("#", "%", "//")
_NUMBER = re.compile(r"[-+−]?[\d.,'’\s]*\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_SEVERAL_NUMBERS = re.compile(r"[.,]\d+[\s,]+[-\d]+[.,]\d+[\s,]|\t")
_DECIMAL_COMMA = re.compile(r",(\d{1,2}|\d{4,})(e.*)?$|^-?0,|\.\d{3},", re.IGNORECASE)
_UNIT_OR_TYPE = re.compile(
    r"[\[(]?([uµμnm]?V|m?s|sec|Hz|-)?[\])]?|"
    r"(u?int|float)\d*|double|integer|real|numeric|str(ing)?|text|bool|continuous|discrete|class|meta|[cds]",
    re.IGNORECASE,
)
LABEL_WORDS = re.compile(
    r"label|marker|event|class|trigger|stim|direction|target|annotation|condition|cue|^(y|task)$",
    re.IGNORECASE,
)
_LISTED_NAMES = re.compile(
    r"(?:labels|channels|columns|names) ?[:=]((?:(?![\w.]+ ?[:=]).)*)", re.IGNORECASE
)
MISSING = ["", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]


@dataclass(frozen=True)
class Table:
    """Numeric or text columns, indexed by line number, and the text that precedes them."""

    columns: pd.DataFrame
    preamble: str
    has_header: bool
    notes: list[str]


def read_table(path: Path, by_rows: bool | None = None) -> Table:
    """Read the table, with numbers wherever a whole column can be read as numbers.

    `by_rows` says whether each channel has a row; None decides by the table's shape.
    """
    lines = text_lines(path)
    sample = [line[:_HEAD_CHARACTERS] for line in lines[:_HEAD_LINES]]
    sample = sample[:60] + sample[60::10]
    separator = max(_SEPARATORS, key=lambda mark: _separator_score(sample, mark))
    if not _separator_score(sample, separator):
        raise NotARecordingError("it contains no numeric table.")
    longest = max(lines[:_HEAD_LINES], key=lambda line: line.count(separator))
    n_cells = len(_cells(longest, separator))
    is_transposed = n_cells > max(len(lines), 64) if by_rows is None else by_rows
    notes = []
    if is_transposed:
        lines = _transposed(lines, separator, n_cells)
        notes.append("Rows are read as channels (data.axes='times,channels' overrides this).")
    elif n_cells > _MAX_COLUMNS:
        raise NotARecordingError(f"its table has {n_cells} columns, too many to be channels.")
    head = lines[:_HEAD_LINES]
    rows = [_cells(line, separator) for line in head]
    first, header = _find_start(rows, head)
    header = _listed_names(head[:first], rows[first]) or header
    width = max(map(len, [*rows[first:], header or []]))
    data_lines = [n for n in range(first, len(lines)) if _has_content(lines[n], separator)]
    if lines[-1].strip() and len(data_lines) > 1:  # It does not end in a line break.
        last, before = (len(_cells(lines[n], separator)) for n in data_lines[:-3:-1])
        if last < before:
            notes.append("The last line is truncated, so it is ignored.")
            data_lines.pop()
    has_decimal_commas = separator != "," and _has_decimal_commas(rows[first:])
    text = "\n".join(lines[n] for n in data_lines)
    columns = _parse(text, separator, width, "," if has_decimal_commas else ".", data_lines)
    columns.columns = pd.Index(_names(header or [], width))
    columns = columns.dropna(axis=1, how="all")
    for name in columns.select_dtypes(exclude="number"):
        columns[name] = _as_numbers_if_possible(columns[name])
    return Table(columns, "\n".join(head[:first]), header is not None, notes)


def text_lines(path: Path) -> list[str]:
    """Read the lines of a file in any usual encoding, with any line ends."""
    content = path.read_bytes()
    encoding = text_encoding(content)
    try:
        # The file may be truncated in the middle of a character.
        text = codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeError:  # not Unicode, so most likely from Windows
        text = content.decode("cp1252" if encoding == "utf-8-sig" else encoding, "replace")
    return text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _transposed(lines: list[str], separator: str, n_cells: int) -> list[str]:
    """Rewrite a table with a row for each channel as one with a column for each."""
    rows = [_cells(line, separator) for line in lines if _has_content(line, separator)]
    above = [separator.join(row) for row in rows if len(row) < n_cells / 2]
    rows = [row for row in rows if len(row) >= n_cells / 2]
    last_cells = [next(filter(None, reversed(row))) for row in rows]
    if len(rows) > _MAX_COLUMNS or LABEL_WORDS.search(last_cells[0]):
        raise NotARecordingError("it seems to have one row per trial, which is not supported.")
    if _counts_up(rows[0]):  # a row of sample indices
        rows = rows[1:]
    if all(row[0] == str(number) for number, row in enumerate(rows)):  # a column of channel indices
        rows = [row[1:] for row in rows]
    text = io.StringIO()
    columns = zip_longest(*rows, fillvalue="")
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(columns)
    comments = [line for line in lines if is_comment(line)]
    return [*comments, *(f"# {title}" for title in above), *text.getvalue().split("\n")]


def _has_content(line: str, separator: str) -> bool:
    bare = line.lstrip(f' \t"\N{NO-BREAK SPACE}{separator}')
    return bool(bare) and not is_comment(bare)


def is_comment(line: str) -> bool:
    """Return whether a line is a comment. A row may also begin with #, as Excel's error codes do."""
    bare = line.lstrip()
    return bare.startswith(_COMMENT) and not re.match(r"#(N/A|[A-Z/0]+[!?])", bare)


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        (cells,) = csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    # A cell with several points and several commas is a date, or numbers that were not separated.
    is_short = len(cell) < 40 and (cell.count(".") < 2 or cell.count(",") < 2)
    return is_short and bool(_NUMBER.fullmatch(cell)) and not _SEVERAL_NUMBERS.search(cell)


def _separator_score(lines: list[str], separator: str) -> float:
    """Score a separator by how many cells parse as numbers, and by how equal the row lengths are."""
    rows = [_cells(line, separator) for line in lines if _has_content(line, separator)]
    rows = [row for row in rows if len(row) > 1 and any(map(_is_number, row))]
    if not rows:
        return 0.0
    commonest = Counter(map(len, rows)).most_common(1)[0][1]
    # Decimal commas also split rows evenly, so any other separator that does so is preferred.
    rank = {",": 0.8, " ": 0.6}.get(separator, 1.0)
    share = sum(sum(map(_is_number, row)) / len(row) for row in rows) / len(rows)
    return rank * (commonest + len(rows)) * (1 + share / 10)


def _find_start(rows: list[list[str]], lines: list[str]) -> tuple[int, list[str] | None]:
    """Return the first row of samples, and the header if there is one."""
    content = [n for n, row in enumerate(rows) if any(row) and not is_comment(lines[n])]
    counts = {n: sum(map(_is_number, rows[n])) for n in content}
    n_numbers = statistics.mode([count for count in counts.values() if count] or [1])
    are_samples = [counts[n] >= n_numbers / 2 and not _counts_up(rows[n]) for n in content]
    # A line above the header may hold numbers too, but several consecutive ones do not.
    first = next((n for i, n in enumerate(content) if all(are_samples[i : i + 8])), None)
    if first is None:
        raise NotARecordingError("it contains no numeric table.")
    above = [[row[0].lstrip("#%/ "), *row[1:]] for row in reversed(rows[:first]) if row]
    headers = [names for names in above if sum(map(bool, names)) >= max(2, n_numbers - 1)]
    headers = [names for names in headers if not all(map(_UNIT_OR_TYPE.fullmatch, names))]
    # A row of types or units repeats its words, and a header does not.
    distinct = [names for names in headers[:3] if len(set(names) - {""}) == sum(map(bool, names))]
    same_width = [names for names in distinct if len(names) == len(headers[0])]
    if not (names := (same_width or headers or [[]])[0]):
        return first, None
    return first, names[1:] if not names[0] and len(names) > len(rows[first]) else names


def _listed_names(lines: list[str], row: list[str]) -> list[str] | None:
    """Find the column names in the metadata above the table, as in "labels:C3 Cz C4, units:uV"."""
    # The row may end in separators.
    n_filled = max((n for n, cell in enumerate(row, 1) if cell), default=0)
    for match in _LISTED_NAMES.finditer("\n".join(lines)):
        if n_filled <= len(names := re.findall(r"[^\s,;|\"]+", match[1])) <= len(row):
            return names
    return None


def _counts_up(row: list[str]) -> bool:
    """Return whether the header is 0, 1, 2, …, as pandas writes it for an array."""
    numbers = [cell for cell in row if _is_number(cell)]
    is_count = any(all(cell == str(n) for n, cell in enumerate(numbers, start)) for start in (0, 1))
    return is_count and (len(numbers) > 2 or any(map(LABEL_WORDS.fullmatch, row)))


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    return any(_is_number(cell) and _DECIMAL_COMMA.search(cell) for row in rows for cell in row)


def _parse(
    text: str, separator: str, width: int, decimal: str, data_lines: list[int]
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):
            table = pd.read_csv(
                io.StringIO(text),
                sep=r"\s+" if separator == " " else separator,
                names=range(width),
                decimal=decimal,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=MISSING,
                low_memory=False,
            )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from error
        if match := re.search(r"in line (\d+), saw (\d+)", str(error)):
            line = data_lines[int(match[1]) - 1] + 1
            raise ValueError(f"line {line} has {match[2]} cells for {width} columns.") from None
        raise ValueError("it has an unclosed quotation mark.") from None
    if len(table) != len(data_lines):
        raise ValueError("it has a quoted cell that spans several lines.")
    return table.set_axis([number + 1 for number in data_lines])


def _names(header: list[str], width: int) -> list[str]:
    """Give every column a unique name, using its number if the header has none for it."""
    names: dict[str, None] = {}
    for number in range(width):
        name = header[number] if number < len(header) and header[number] else str(number + 1)
        names[f"{name} ({number + 1})" if name in names else name] = None
    return list(names)


def _as_numbers_if_possible(cells: pd.Series) -> pd.Series:
    """Parse a column of numbers that has spaces, thousands separators or quoted decimal commas."""
    text = cells.dropna().astype(str).str.strip()
    text = text[text != ""]
    if not all(map(_is_number, text.iloc[:20])):
        return text.reindex(cells.index)
    bare = text.str.replace("−", "-").str.replace(r"['’\s\xa0\u202f]", "", regex=True)
    if _has_decimal_commas([text.iloc[:5000].tolist()]):
        bare = bare.str.replace(r"\.(?=\d{3}(?:[.,]|$))", "", regex=True).str.replace(",", ".")
    elif bare.str.contains(r",\d{3}[.,]").any() or not bare.str.contains(",").all():
        bare = bare.str.replace(r",(?=\d{3}(?:[.,]|$))", "", regex=True)
    else:
        bare = bare.str.replace(",", ".")
    numbers = pd.to_numeric(bare, errors="coerce")
    return (text if numbers.isna().any() else numbers.astype(float)).reindex(cells.index)
