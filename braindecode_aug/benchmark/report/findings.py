"""The data of a run that the tables and the report are built from."""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..conditions import condition_keys
from .statistics import MIN_SUBJECTS

MEASURES = {"accuracy": "Accuracy", "balanced_accuracy": "Balanced accuracy", "roc_auc": "ROC area"}
IDENTITY = ["subject", "session", "model", "augmentation", "seed", "fold"]
FIT_KEYS = [*IDENTITY, "n_calibration", "n_generated"]
_CLEARLY_UNEQUAL = 1.5  # the ratio of the largest class to the smallest


class Outcome(NamedTuple):
    """One fit's prediction for each of its test trials."""

    trials: np.ndarray  # an identifier for each, which is the same for every seed
    labels: np.ndarray
    is_right: np.ndarray
    seed: int | None = None  # that the fit was trained with
    record: Mapping[str, Any] = {}  # all that was stored, with the fit's "key"

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Outcome":
        y = np.array(record["y_true"])
        predicted = record.get("y_predicted") or np.argmax(record["probabilities"], axis=1)
        # Release 0.1.0 did not store rows. Positions are equivalent if the seeds share their
        # splits.
        first = zlib.crc32(repr((record["session"], record["fold"])).encode()) << 24
        trials = np.array(record.get("rows") or first + np.arange(len(y)))
        seed = record.get("ingredients", {}).get("the seed")
        labels = np.array(record["classes"])[y]
        return cls(trials, labels, predicted == y, seed, record | {"y_predicted": predicted})

    @property
    def predicted(self) -> np.ndarray:
        """The predicted class names, of shape (n_trials,)."""
        return np.array(self.record["classes"])[self.record["y_predicted"]]

    @property
    def weights(self) -> np.ndarray:
        """The weight of each trial with which the classes count equally. Their mean is 1."""
        _, classes, counts = np.unique(self.labels, return_inverse=True, return_counts=True)
        return len(classes) / len(counts) / counts[classes]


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
    # The fits of the control analyses, which are no conditions of the study.
    of_controls: "Findings | None" = field(default=None, repr=False, compare=False)

    @property
    def measure(self) -> str:
        """What conditions are compared by. ROC areas need two classes, and enough subjects."""
        metric, scores = self.about["study"].get("metric", "accuracy"), self.scores
        has_roc = scores["subject"].nunique() >= MIN_SUBJECTS and scores["roc_auc"].notna().all()
        return MEASURES["accuracy" if metric == "roc_auc" and not has_roc else metric]

    @property
    def ranking_measure(self) -> str:
        """What the best condition is chosen by. Accuracy would reward always naming the largest class."""
        is_misleading = self.measure == "Accuracy" and self.class_ratio >= _CLEARLY_UNEQUAL
        return MEASURES["balanced_accuracy"] if is_misleading else self.measure

    @cached_property
    def class_ratio(self) -> float:
        """The ratio of the largest to the smallest class among a typical subject's test trials."""
        ratios = []
        for _, fits in self.scores.groupby("subject") if self.outcomes else ():
            labels = np.concatenate([self.outcomes[i].labels for i in fits.index])
            counts = np.unique(labels, return_counts=True)[1]
            ratios.append(counts.max() / counts.min())
        return float(np.median(ratios or 1))

    @property
    def measured(self) -> pd.DataFrame:
        """`scores`, with that measure as the ``score``."""
        return self.scored_by(self.measure)

    def scored_by(self, measure: str) -> pd.DataFrame:
        """Return `scores`, with one of `MEASURES` as the ``score``."""
        column = {title: name for name, title in MEASURES.items()}[measure]
        return self.scores.assign(score=self.scores.get(column, self.scores["score"]))

    def per_fit(self, table_of: Callable[[Outcome], Any]) -> pd.DataFrame:
        """Stack a table for each fit, behind the columns that identify the fit."""
        names = self.scores.filter(FIT_KEYS)
        tables = {i: pd.DataFrame(table_of(self.outcomes[i])) for i in self.scores.index}
        stacked = pd.concat(tables or {0: pd.DataFrame()}).droplevel(1)
        return names.join(stacked, how="inner").reset_index(drop=True)


def with_coverage(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Add a column "covers" that says which conditions lack subjects or fits that others have."""
    keys, subjects = condition_keys(table, "subject"), findings.scores["subject"].unique()
    n_unscored: Counter[Any] = Counter()
    for fits in (findings.failed, findings.missing):
        n_unscored.update(fits[fits["subject"].isin(subjects)][keys].itertuples(index=False))
    covers = {}
    for condition, fits in findings.scores.groupby(keys, sort=False):
        counts = [
            (fits["subject"].nunique(), 1 if "subject" in keys else len(subjects), "subjects"),
            (len(fits), len(fits) + n_unscored[condition], "fits"),
        ]
        covers[condition] = ", ".join(
            f"{n} of {total} {of}" for n, total, of in counts if n < total
        )
    return table.assign(covers=[covers.get(row, "") for row in table[keys].itertuples(index=False)])
