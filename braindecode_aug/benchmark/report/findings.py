"""What a run found, as the tables and the page need it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Findings:
    """The fits of a run, by outcome, and what was recorded about it."""

    folder: Path
    scores: pd.DataFrame
    failed: pd.DataFrame
    missing: pd.DataFrame
    about: dict[str, Any]
