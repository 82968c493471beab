"""The data of a run that the tables and the report are built from."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..conditions import CONDITION
from .statistics import MIN_SUBJECTS


class Outcome(NamedTuple):
    """One fit's prediction for each of its test trials."""

    trials: np.ndarray  # an identifier for each, which is the same for every seed
    labels: np.ndarray
    is_right: np.ndarray
    seed: int | None = None  # that the fit was trained with

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Outcome":
        y = np.array(record["y_true"])
        predicted = record.get("y_predicted") or np.argmax(record["probabilities"], axis=1)
        # Release 0.1.0 did not store rows. Positions are equivalent if the seeds share their
        # splits.
        first = zlib.crc32(repr((record["session"], record["fold"])).encode()) << 24
        trials = np.array(record.get("rows") or first + np.arange(len(y)))
        seed = record.get("ingredients", {}).get("the seed")
        return cls(trials, np.array(record["classes"])[y], predicted == y, seed)


@dataclass(frozen=True)
class Findings:
    """The fits of a run, grouped by status, and the run's metadata."""

    folder: Path
    scores: pd.DataFrame
    failed: pd.DataFrame
    missing: pd.DataFrame
    about: dict[str, Any]
    # Of each row of `scores`, by its index.
    outcomes: Sequence[Outcome] = field(default=(), repr=False, compare=False)
    # The user's "models" and "transforms", which a folder cannot hold.
    own_objects: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def measure(self) -> str:
        """What conditions are compared by. ROC areas need two classes, and enough subjects."""
        wants_roc = self.about["study"].get("metric") == "roc_auc"
        has_roc = (
            self.scores["subject"].nunique() >= MIN_SUBJECTS
            and self.scores["roc_auc"].notna().all()
        )
        return "ROC area" if wants_roc and has_roc else "Accuracy"

    @property
    def measured(self) -> pd.DataFrame:
        """`scores`, with that measure as the ``score``."""
        return (
            self.scores
            if self.measure == "Accuracy"
            else self.scores.assign(score=self.scores["roc_auc"])
        )


def with_coverage(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Add a column "covers" that says which conditions lack subjects or fits that others have."""
    scores = findings.scores
    keys = [key for key in ("subject", *CONDITION) if key in table]
    planned = pd.concat(
        [
            part[list({*keys, "subject"})]
            for part in (scores, findings.failed, findings.missing)
            if len(part)
        ]
        or [scores]
    )
    planned = planned[planned["subject"].isin(scores["subject"])]
    n_planned, covers = Counter(planned[keys].itertuples(index=False, name=None)), {}
    n_subjects = 1 if "subject" in keys else scores["subject"].nunique()
    for names, fits in scores.groupby(keys, sort=False):
        shares = {
            "subjects": (fits["subject"].nunique(), n_subjects),
            "fits": (len(fits), n_planned[names]),
        }
        covers[names] = ", ".join(
            f"{n} of {whole} {what}" for what, (n, whole) in shares.items() if n < whole
        )
    return table.assign(
        covers=[covers.get(row, "") for row in table[keys].itertuples(index=False, name=None)]
    )
