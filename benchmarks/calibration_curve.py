"""Draw the README's curve, and print the tables behind it, from the recorded results."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

HERE = Path(__file__).parent
LINES = {
    "adapter-online": ("SubjectAdapter, online", "#0072B2", "o-"),
    "adapter": ("SubjectAdapter", "#56B4E9", "s-"),
    "m-shallow": ("Network alone", "#D55E00", "^-"),
    "csp-lda": ("CSP + LDA", "#666666", "v-"),
}
METHODS = "Network with CropCat, GMM, CS-GAN or dominance (1 seed)"


def means(name: str) -> pd.DataFrame:
    """Return mean accuracy in percent, by condition and number of trials."""
    scores = pd.read_csv(HERE / "results" / f"{name}.csv")
    return 100 * scores.pivot_table("score", ["model", "augmentation"], "n_calibration", sort=False)


def main() -> None:
    """Write docs/calibration.png."""
    three_seeds, one_seed = means("short-calibration-3-seeds"), means("short-calibration-1-seed")
    print(three_seeds.round(1), one_seed.round(1), sep="\n\n")
    figure, axes = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
    for model, (label, colour, style) in LINES.items():
        axes.plot(three_seeds.loc[model].iloc[0], style, color=colour, label=label)
    for i, (_, line) in enumerate(one_seed.loc["m-shallow"].drop("none").iterrows()):
        axes.plot(line, ":", color="#D55E00", linewidth=1, label=None if i else METHODS)
    axes.set_xscale("log")
    axes.minorticks_off()
    axes.set_xticks(three_seeds.columns, map(str, three_seeds.columns))
    axes.set(
        xlabel="Labelled trials of the new subject", ylabel="Accuracy on the test sessions (%)"
    )
    axes.set_title("A filtered subset of BCI Competition IV 2b: 9 subjects, 3 seeds", fontsize=11)
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=9, loc="lower right")
    figure.savefig(HERE.parent / "docs" / "calibration.png", dpi=110)


if __name__ == "__main__":
    main()
