"""What a score is based on: the control analyses, each tested against chance."""

import pandas as pd

from .chance import chance_table, interval_of
from .findings import Findings
from .statistics import ALPHA
from .tables import intervals, readable

# The input of each control, and what a score above chance suggests.
MEANINGS = {
    "sensorimotor": ("The FC, C and CP rows", "the motor rhythm"),
    "posterior": ("Parietal and occipital channels", "vision or attention"),
    "frontal-slow": ("The frontal waveform below 4 Hz", "eye movements"),
    "temporal-fast": ("Temporal channels above 35 Hz", "muscle activity"),
    "before-cue": ("The second before the cue", "drift, or a predictable order of classes"),
    "first-second": ("The first second after the cue", "a response to the cue"),
    "after-first-second": ("The rest of the trial", "sustained imagery"),
    "shuffled-labels": ("The study's trials with permuted labels", "a leak in the pipeline"),
}
LIMITS = (
    "A control above chance shows that its input carries class information, not that a model relies on it. "
    "The motor rhythm spreads over the scalp, so a high "
    "posterior score does not prove an artefact. A control "
    "at chance does not rule its source out: the interval shows the range of plausible scores."
)


def control_table(findings: Findings) -> pd.DataFrame:
    """Test each control's balanced accuracy against chance, with Bonferroni's correction."""
    planned = findings.about.get("control_analyses", {})
    fits = findings.of_controls or findings
    rows = []
    left_out = {name: one["left_out"] for name, one in planned.items() if "left_out" in one}
    by_model = dict(iter(chance_table(fits).groupby("model")))
    alpha = ALPHA / max(1, len(planned) - len(left_out))
    for name in (name for name in planned if name not in left_out):
        if (own := by_model.get(f"control {name}")) is None:
            errors = fits.failed["error"][fits.failed["model"] == f"control {name}"]
            left_out[name] = next(iter(errors), "It has not run yet.")
            continue
        score, chance = own["balanced"].mean(), own["guessing"].mean()
        # The question is whether these recordings carry the class, so the subjects' trials are pooled.
        low, high = interval_of(score, len(own) ** 2 / (1 / own["n_independent"]).sum(), alpha)
        rows.append((name, score, low, high, chance))
    table = pd.DataFrame(rows, columns=["control", "score", "low", "high", "chance"])
    table["above_chance"] = table["low"] > table["chance"]
    table["within_study"] = [planned[name]["is_within_study"] for name in table["control"]]
    table["n_subjects"] = [len(by_model[f"control {name}"]) for name in table["control"]]
    table.attrs["left_out"] = left_out
    return table


def readable_controls(table: pd.DataFrame) -> pd.DataFrame:
    """Round the table, and say what each control suggests."""
    suggested = table["control"].map(lambda name: f"yes: suggests {MEANINGS[name][1]}")
    cells = table.assign(
        input=[MEANINGS[name][0] for name in table["control"]],
        interval=intervals(table["low"], table["high"]),
        above_chance=suggested.where(table["above_chance"], "no"),
        seen_by_the_study=table["within_study"].map({True: "yes", False: "no"}),
    ).rename(columns={"score": "balanced"})
    columns = ["control", "input", "balanced", "interval", "above_chance", "seen_by_the_study"]
    return readable(cells, columns)


def notes_on_controls(table: pd.DataFrame) -> list[str]:
    """State what the controls do not show, and why any was left out."""
    notes = [LIMITS] if len(table) else []
    reasons = pd.Series(table.attrs["left_out"], dtype=str)
    for reason, names in reasons.groupby(reasons, sort=False).groups.items():
        notes.append(f"Left out {', '.join(names)}. {reason}")
    return notes
