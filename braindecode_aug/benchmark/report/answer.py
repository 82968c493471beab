"""The conclusions of a run, shared by the terminal, the tables and the report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ..conditions import CONDITION, condition_name
from .chance import chance_table, not_decoded
from .findings import Findings
from .personal import caveats, is_personal, judged_gains
from .statistics import ranked_on_shared_subjects
from .tables import counted


@dataclass(frozen=True)
class Answer:
    """The findings of a run, with their verdicts."""

    findings: Findings

    @cached_property
    def chance(self) -> pd.DataFrame:
        return chance_table(self.findings)

    @property
    def warnings(self) -> list[str]:
        """Warnings that affect how the gains should be read."""
        about = self.findings.about
        return [*not_decoded(self.chance), *about["repeats"], *about["blocks"]]

    @property
    def pairing(self) -> str:
        return "paired by test trial" if is_personal(self.findings) else "paired by subject"

    def gains(self, baseline: str) -> pd.DataFrame:
        """Return the verdicts, with balanced accuracy if some subject's classes are unequal."""
        gains = judged_gains(self.findings, baseline)
        if not self.chance["is_unequal"].any():
            return gains
        keys = [column for column in ("subject", *CONDITION) if column in gains]
        return gains.merge(
            self.chance.groupby(keys, sort=False)["balanced"].mean().reset_index(),
            how="left",
            on=keys,
        )

    def caveats(self, gains: pd.DataFrame) -> list[str]:
        return [*self.findings.about.get("caveats", []), *caveats(self.findings, gains)]

    def best(self) -> dict[str, Any] | None:
        """Return the condition of the highest accuracy, with a `name` for the reader.

        Releases before 0.4.0 recorded `code` that repeats one of its fits.
        """
        if self.findings.scores.empty:
            return None
        ranked, n_shared = ranked_on_shared_subjects(self.findings.scores)
        row, name = ranked.iloc[0], condition_name(ranked.iloc[0])
        if n_shared < self.findings.scores["subject"].nunique():
            name += f", on the {counted(n_shared, 'subject')} that all conditions have scores for"
        for model, augmentation, code, *sizes in self.findings.about["recipes"]:
            # Runs of 0.2.0 have code for each model and augmentation, without the sizes.
            has_size = not sizes or row.get("n_calibration") in sizes[0]
            if has_size and (model, augmentation) == (row["model"], row["augmentation"]):
                return {**row, "name": name, "code": code}
        return {**row, "name": name, "code": None}
