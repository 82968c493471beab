"""The data of a run that the tables and the report are built from."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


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
