"""The conclusions of a run, for all subjects or for one, shared by the terminal and the report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..conditions import condition_keys
from . import statistics
from .chance import chance_table, not_decoded
from .findings import Findings, with_coverage
from .statistics import ALPHA, MIN_SUBJECTS, TESTS
from .tables import counted, in_sentence, with_names

# Prior standard deviation of a gain over seeds, and its weight.
_USUAL_SPREAD, _WORTH_IN_SEEDS = 0.045, 2
# Runs before 0.4.0 did not record their controls.
_FORMER_CONTROLS = ("csp-lda", "fbcsp", "tangent-space", "band-power-ratio")
_UNEQUAL = (
    "The classes are unequal ({:.1f} to 1), so accuracy rewards predicting the majority class, and the best "
    "condition is chosen by balanced accuracy. Set metric = 'balanced_accuracy' to measure gains by it "
    "too, and training.class_weight = 'balanced'. If the rare class is an evoked response, such as a "
    "P300, lower preprocessing.fmin, and avoid spectral-surrogate, which erases it."
)


def personal_test(differences: pd.DataFrame) -> dict[str, float]:
    """Test the mean `difference` (+1, 0 or -1) of rows with a `trial`, a `seed` and a `fold`.

    Returns the gain, its interval, p, its standard error, and the degrees of freedom.
    """
    by_trial = differences.groupby("trial")["difference"].mean()
    n_trials, gain = len(by_trial), float(differences["difference"].mean())
    # Add two pseudo-observations, so that the variance is not zero.
    of_trials = (((by_trial - gain) ** 2).sum() + 2) / (n_trials + 1) / n_trials
    # Folds share training trials, which Nadeau and Bengio (2003) allow for by this factor.
    if (n_folds := differences["fold"].nunique()) > 1:
        of_trials *= 1 + n_folds / (n_folds - 1)
    # A few seeds may agree by luck, so their variance is pooled with a prior.
    by_seed = differences.groupby("seed")["difference"].mean()
    n_seeds, squares = len(by_seed), ((by_seed - gain) ** 2).sum()
    seed_degrees = n_seeds - 1 + _WORTH_IN_SEEDS
    of_seeds = (squares + _WORTH_IN_SEEDS * _USUAL_SPREAD**2) / seed_degrees / n_seeds
    error = np.sqrt(of_trials + of_seeds)
    degrees = error**4 / (of_trials**2 / max(n_trials - 1, 1) + of_seeds**2 / (seed_degrees + 2))
    reach = stats.t.ppf(1 - ALPHA / 2, degrees) * error
    return {
        "gain": gain,
        "low": max(gain - reach, -1.0),
        "high": min(gain + reach, 1.0),
        "p": float(2 * stats.t.sf(abs(gain) / error, degrees)),
        "error": error,
        "degrees": degrees,
        "n_trials": n_trials,
    }


def personal_table(findings: Findings, baseline: str) -> pd.DataFrame:
    """Judge each subject on their own, correcting p over all comparisons in the table."""
    rows = []
    for subject, scores in findings.measured.groupby("subject", sort=False):
        for fits in statistics.fits_by_condition(scores):
            baseline_fits = statistics.baseline_of(fits, scores, baseline)
            row, gains = statistics.summarise(fits, baseline_fits, findings.outcomes)
            if len(gains) and findings.outcomes:
                row |= personal_test(_differences(fits, baseline_fits, findings))
            rows.append({"subject": subject, **row})
    keys = condition_keys(findings.scores, "subject")
    return statistics.judge(rows, [*keys, *statistics.COLUMNS, "n_trials"])


def _differences(fits: pd.DataFrame, against: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    pairs = fits.reset_index().merge(against.reset_index(), on=statistics.SAME_SPLIT)
    if pairs["fold"].nunique() == 1:  # Under cross-session, the sessions are the folds.
        pairs["fold"] = pairs["session"]
    is_balanced, parts = findings.measure == "Balanced accuracy", []
    for pair in pairs.to_dict("records"):
        new, old = findings.outcomes[pair["index_x"]], findings.outcomes[pair["index_y"]]
        difference = (new.is_right.astype(int) - old.is_right) * (new.weights if is_balanced else 1)
        part = pd.DataFrame({"trial": new.trials, "difference": difference})
        parts.append(part.assign(seed=pair["seed"], fold=pair["fold"]))
    return pd.concat(parts, ignore_index=True)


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
        lines = not_decoded(self.chance) + about["repeats"] + about["blocks"] + self.undertrained()
        if self.is_ranked_otherwise:
            lines.append(_UNEQUAL.format(self.findings.class_ratio))
        return lines

    @property
    def is_ranked_otherwise(self) -> bool:
        """Whether the best condition is chosen by another measure than that of the gains."""
        return self.findings.ranking_measure != self.findings.measure

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row for each fit of a network and each of its epochs."""
        return self.findings.per_fit(lambda outcome: outcome.record.get("history", {}))

    def undertrained(self) -> list[str]:
        """Warn of each network that, without augmentation, is not halfway from chance to 100%."""
        if self.history.empty:
            return []
        plain = self.history[self.history["augmentation"].isin(["none", "whiten"])]
        last = plain[plain["epoch"] >= 0.9 * plain.groupby("model")["epoch"].transform("max")]
        accuracies = last.groupby("model", sort=False)["train_accuracy"].mean()
        halfway = (1 + 1 / self.findings.scores["n_classes"].max()) / 2
        return [
            f"{model} has not fitted its own training trials: its training accuracy ends at "
            f"{accuracy:.0%}. A gain over an undertrained baseline is unreliable. Give it more epochs "
            f"or another learning rate in [model.{model}.training]."
            for model, accuracy in accuracies.items()
            if accuracy < halfway and model not in self.findings.about.get("self_augmenting", ())
        ]

    @property
    def is_personal(self) -> bool:
        """Whether there are too few subjects to judge them together."""
        return 0 < self.findings.scores["subject"].nunique() < MIN_SUBJECTS

    @property
    def pairing(self) -> str:
        return "paired by test trial" if self.is_personal else "paired by subject"

    @property
    def baseline(self) -> str:
        return self.findings.about["compare_to"][0]

    @property
    def is_baseline_a_model(self) -> bool:
        """Whether all conditions are compared with one model, rather than each within its own."""
        return self.baseline.partition(" / ")[0] in set(self.findings.scores["model"])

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
        """Return the verdicts: over subjects if there are enough, and otherwise for each subject.

        The table also has the conditions' names and coverage, and their balanced accuracy if some
        subject's classes are imbalanced.
        """
        if baseline in self._gains:
            return self._gains[baseline]
        findings = self.findings
        if self.is_personal:
            gains = personal_table(findings, baseline)
        else:
            gains = statistics.gain_table(findings.measured, baseline, self.test, findings.outcomes)
        if self.chance["is_unequal"].any() and findings.measure != "Balanced accuracy":
            keys = condition_keys(gains, "subject")
            gains = gains.join(self.chance.groupby(keys, sort=False)["balanced"].mean(), on=keys)
        self._gains[baseline] = with_names(with_coverage(gains, findings), findings)
        return self._gains[baseline]

    def conclusion(self) -> list[str]:
        """Name the best condition of all models, and say whether it beats each control."""
        if len(self.findings.scores["pipeline"].unique()) < 2 or (best := self.best()) is None:
            return []
        measure = in_sentence(self.findings.ranking_measure)
        name = "the control " * (best["model"] in self.controls) + best["name"]
        lines = [f"The highest {measure} is that of {name}: {best['score']:.1%}."]
        for control in () if self.is_ranked_otherwise else self.controls:
            gains = self.gains(control)
            rows = gains[statistics.is_condition(gains, best) & gains["gain"].notna()]
            lines += [_against(control, row) for row in rows.to_dict("records")]
        return lines

    def choices(self) -> pd.DataFrame:
        """Count how often each candidate of a choice was picked."""
        scores, keys = self.findings.scores, condition_keys(self.findings.scores)
        if "chosen" not in scores:
            return pd.DataFrame(columns=[*keys, "chosen", "n_fits", "share"])
        counts = scores.groupby([*keys, "chosen"], sort=False).size().rename("n_fits").reset_index()
        counts["share"] = counts["n_fits"] / counts.groupby(keys)["n_fits"].transform("sum")
        return counts

    def caveats(self, gains: pd.DataFrame) -> list[str]:
        """Return the limitations to be read with a table of gains."""
        about = self.findings.about
        lines = [*about.get("caveats", []), *self._notes_on_power(gains)]
        if about["study"].get("metric") == "roc_auc" and self.findings.measure == "Accuracy":
            lines.append(
                f"Gains are in accuracy: those in ROC area need two classes and {MIN_SUBJECTS} subjects."
            )
        # The smallest p-value that an exact two-sided test can give, after Holm's correction.
        smallest_p = gains["p"].count() * 2.0 ** (1 - gains["n_subjects"].max())
        if self.test != "t" and self.is_personal:
            lines.append(f"The test {self.test} is not used, as it needs {MIN_SUBJECTS} subjects.")
        elif self.test != "t" and smallest_p >= ALPHA:
            lines.append(
                f"With so few subjects, {TESTS[self.test]} cannot reach p < 0.05 after correction."
            )
        return lines

    def _notes_on_power(self, gains: pd.DataFrame) -> Iterator[str]:
        """State the smallest detectable gain, and the scope of a single-subject verdict."""
        tested = gains[gains["p"].notna()]
        unclear = tested[(tested["verdict"] == "no clear effect") & (tested["detectable"] > 0)]
        if len(unclear) and not self.is_personal:
            yield (
                "Where there is no clear effect, these subjects can detect a gain of about "
                f"{100 * unclear['detectable'].median():.1f} points or more with 80% power; smaller ones "
                "may be missed."
            )
        if tested.empty or not self.is_personal:
            return
        yield "Each verdict holds for this subject only, on these recordings."
        if self.findings.scores["seed"].nunique() == 1:
            yield (
                "With one seed, the variation between training runs cannot be measured, and is assumed "
                f"to be {100 * _USUAL_SPREAD:g} points. Use --seeds 3 or more."
            )
        for subject, own in tested.groupby("subject", sort=False):
            if (own["verdict"] == "no clear effect").all():
                best = own.loc[own["detectable"].idxmin()]
                yield (
                    f"For subject {subject}, {best['n_trials']:.0f} test trials can detect a gain of "
                    f"about {min(100, 100 * best['detectable']):.0f} points or more; "
                    "smaller ones may be missed."
                )

    def best(self) -> dict[str, Any] | None:
        """Return the condition of the highest score, with a `name` for the reader.

        Releases before 0.4.0 recorded `code` that repeats one of its fits.
        """
        scores = self.findings.scored_by(self.findings.ranking_measure)
        if scores.empty:
            return None
        ranked, n_shared = statistics.ranked_on_shared_subjects(scores)
        row = with_names(ranked, self.findings).iloc[0]
        name = row["name"]
        if n_shared < scores["subject"].nunique():
            name += f", on the {counted(n_shared, 'subject')} that all conditions have scores for"
        for model, augmentation, code, *sizes in self.findings.about["recipes"]:
            # Runs of 0.2.0 have code for each model and augmentation, without the sizes.
            has_size = not sizes or row.get("n_calibration") in sizes[0]
            if has_size and (model, augmentation) == (row["model"], row["augmentation"]):
                return {**row, "name": name, "code": code}
        return {**row, "name": name, "code": None}


def _against(control: str, row: Mapping[Any, Any]) -> str:
    verbs = {"helps": "beats", "hurts": "is worse than"}
    words = verbs.get(row["verdict"], "is not clearly better than")
    who = f"For subject {row['subject']}, it" if "subject" in row else "It"
    low, high = 100 * row["low"], 100 * row["high"]
    interval = f"95% interval {low:+z.1f} to {high:+z.1f}"
    if np.isnan(low):
        interval = "too few subjects to judge"
    elif low * high > 0 and row["verdict"] not in verbs:
        interval += ", but not significant after Holm's correction"
    return f"{who} {words} the control {control}: {100 * row['gain']:+z.1f} points ({interval})."
