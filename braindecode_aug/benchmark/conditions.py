"""A condition: a model, an augmentation and, under calibration, the numbers of trials."""

from collections.abc import Iterable, Mapping
from typing import Any

CONDITION = ["model", "augmentation", "n_calibration", "n_generated"]
# As a baseline: the fits with no augmentation and no trial of the tested subject.
OTHERS_ONLY = "others-only"
# As `n_calibration`: all of each subject's trials, where their number differs.
ALL = "all"


def condition_keys(table: Iterable[Any], *leading: str) -> list[str]:
    """Return those of the `leading` columns and of the condition's columns that a table has."""
    return [column for column in (*leading, *CONDITION) if column in table]


def trials_of(row: Mapping[str, Any]) -> str:
    """Describe the target subject's trials in a calibration fit; empty for other protocols."""
    if "n_calibration" not in row:
        return ""
    if row["n_generated"]:
        return f"{row['n_generated']} made from {row['n_calibration']}"
    return f"{row['n_calibration']} real"


def condition_name(row: Mapping[str, Any], separator: str = " / ") -> str:
    """Name a condition in one line."""
    return separator.join(filter(None, (row["model"], row["augmentation"], trials_of(row))))
