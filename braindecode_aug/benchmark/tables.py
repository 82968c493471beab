"""The table of gains, in words and figures for people."""

import pandas as pd

from .conditions import trials_of
from .results import Results


def headline(results: Results) -> str:
    """Say what the scores were measured on."""
    about, n_subjects = results.about, results.scores["subject"].nunique()
    data = "Simulated data" if about["simulated"] else about["dataset"]
    return (
        f"{data}, {n_subjects} subject{'s' * (n_subjects != 1)}, {about['protocol']} protocol, "
        f"{about['study']['training']['epochs']} epochs"
    )


def readable_gains(gains: pd.DataFrame) -> pd.DataFrame:
    """Round the table of gains, with accuracy in percent and gains in points."""

    def shown(column: str, pattern: str, factor: float = 100) -> list[str]:
        return ["" if pd.isna(value) else pattern.format(value * factor) for value in gains[column]]

    trials = [trials_of(row) for row in gains.to_dict("records")]
    bounds = zip(shown("low", "{:+.1f}"), shown("high", "{:+.1f}"), strict=True)
    return pd.DataFrame(
        {
            "Model": gains["model"],
            "Augmentation": gains["augmentation"],
            **({"Own trials": trials} if any(trials) else {}),
            "Accuracy %": shown("score", "{:.1f}"),
            "Kappa": shown("kappa", "{:.2f}", 1),
            "Gain": shown("gain", "{:+.1f}"),
            "95% interval": [f"{low} to {high}" if low else "" for low, high in bounds],
            "p (Holm)": ["<0.001" if p == "0.000" else p for p in shown("p_holm", "{:.3f}", 1)],
            "Verdict": gains["verdict"],
        }
    )
