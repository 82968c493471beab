"""The conclusions of a run, shared by the terminal, the tables and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..conditions import CONDITION, condition_name
from .chance import chance_table, not_decoded
from .findings import Findings, with_coverage
from .personal import caveats, is_personal, judged_gains
from .statistics import ALPHA, MIN_SUBJECTS, TESTS, ranked_on_shared_subjects
from .tables import counted, only_size

# Runs before 0.4.0 did not record their controls.
_FORMER_CONTROLS = ("csp-lda", "fbcsp", "tangent-space", "band-power-ratio")


@dataclass(frozen=True)
class Answer:
    """The findings of a run, with their verdicts."""

    findings: Findings
    _gains: dict[str, pd.DataFrame] = field(default_factory=dict, compare=False)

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

    @property
    def baseline(self) -> str:
        return self.findings.about["compare_to"][0]

    @property
    def test(self) -> str:
        return self.findings.about["study"].get("test", "t")

    @cached_property
    def controls(self) -> list[str]:
        """The models that any other has to beat: the classical ones, and those of `compare_to`."""
        about = self.findings.about
        named = {*about.get("controls", _FORMER_CONTROLS), *about["compare_to"]}
        return [model for model in self.findings.scores["model"].unique() if model in named]

    def gains(self, baseline: str) -> pd.DataFrame:
        """Return the verdicts, with balanced accuracy if some subject's classes are unequal."""
        if baseline not in self._gains:
            gains = with_coverage(judged_gains(self.findings, baseline), self.findings)
            if self.chance["is_unequal"].any():
                keys = [column for column in ("subject", *CONDITION) if column in gains]
                balanced = self.chance.groupby(keys, sort=False)["balanced"].mean().reset_index()
                gains = gains.merge(balanced, how="left", on=keys)
            self._gains[baseline] = gains
        return self._gains[baseline]

    def without_constants(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """Drop the numbers of trials from a condition, if all conditions have the same."""
        return {k: v for k, v in row.items() if k not in CONDITION[2:] or not self._has_one_size}

    @cached_property
    def _has_one_size(self) -> bool:
        return bool(only_size(self.findings.scores))

    def conclusion(self) -> list[str]:
        """Name the best condition of all models, and say whether it beats each control."""
        if len(self.findings.scores["pipeline"].unique()) < 2 or (best := self.best()) is None:
            return []
        measure = self.findings.measure.replace("Accuracy", "accuracy")
        name = "the control " * (best["model"] in self.controls) + best["name"]
        lines = [f"The highest {measure} is that of {name}: {best['score']:.1%}."]
        for control in self.controls:
            gains = self.gains(control)
            is_best = [gains[key] == best[key] for key in CONDITION if key in gains]
            rows = gains[np.logical_and.reduce(is_best) & gains["gain"].notna()]
            lines += [_against(control, row) for row in rows.to_dict("records")]
        return lines

    def choices(self) -> pd.DataFrame:
        """Count how often each candidate of a choice was picked."""
        scores = self.findings.scores
        keys = [key for key in CONDITION if key in scores]
        if "chosen" not in scores:
            return pd.DataFrame(columns=[*keys, "chosen", "n_fits", "share"])
        counts = scores.groupby([*keys, "chosen"], sort=False).size().rename("n_fits").reset_index()
        return counts.assign(
            share=counts["n_fits"] / counts.groupby(keys)["n_fits"].transform("sum")
        )

    def caveats(self, gains: pd.DataFrame) -> list[str]:
        lines = [*self.findings.about.get("caveats", []), *caveats(self.findings, gains)]
        if (
            self.findings.about["study"].get("metric") == "roc_auc"
            and self.findings.measure == "Accuracy"
        ):
            lines.append(
                f"Gains are in accuracy: those in ROC area need two classes and {MIN_SUBJECTS} subjects."
            )
        if self.test != "t" and is_personal(self.findings):
            lines.append(f"The test {self.test} is not used, as it needs {MIN_SUBJECTS} subjects.")
        elif (
            self.test != "t"
            and gains["p"].count() * 2.0 ** (1 - gains["n_subjects"].max()) >= ALPHA
        ):
            lines.append(
                f"With so few subjects, {TESTS[self.test]} cannot reach p < 0.05 after correction."
            )
        return lines

    def best(self) -> dict[str, Any] | None:
        """Return the condition of the highest score, with a `name` for the reader.

        Releases before 0.4.0 recorded `code` that repeats one of its fits.
        """
        if self.findings.scores.empty:
            return None
        ranked, n_shared = ranked_on_shared_subjects(self.findings.measured)
        row, name = ranked.iloc[0], condition_name(self.without_constants(ranked.iloc[0].to_dict()))
        if n_shared < self.findings.scores["subject"].nunique():
            name += f", on the {counted(n_shared, 'subject')} that all conditions have scores for"
        for model, augmentation, code, *sizes in self.findings.about["recipes"]:
            # Runs of 0.2.0 have code for each model and augmentation, without the sizes.
            has_size = not sizes or row.get("n_calibration") in sizes[0]
            if has_size and (model, augmentation) == (row["model"], row["augmentation"]):
                return {**row, "name": name, "code": code}
        return {**row, "name": name, "code": None}


def _against(control: str, row: Mapping[Any, Any]) -> str:
    words = {"helps": "beats", "hurts": "is worse than"}.get(
        row["verdict"], "is not clearly better than"
    )
    who = f"For subject {row['subject']}, it" if "subject" in row else "It"
    low, high = 100 * row["low"], 100 * row["high"]
    interval = (
        "too few subjects to judge"
        if np.isnan(low)
        else f"95% interval {low:+z.1f} to {high:+z.1f}"
    )
    if low * high > 0 and row["verdict"] not in ("helps", "hurts"):
        interval += ", but not significant once all comparisons are allowed for"
    return f"{who} {words} the control {control}: {100 * row['gain']:+z.1f} points ({interval})."
