"""Draw the manual's charts, and print the figures of docs/results.md, from the recorded tables."""

from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from braindecode_aug.benchmark.report.statistics import gain_table, mean_intervals
from braindecode_aug.benchmark.report.tables import readable_gains

HERE = Path(__file__).parent
RECIPE = "whiten+spectral-surrogate"
# The label, colour and style of each condition that is drawn.
LINES = {
    ("m-shallow", f"{RECIPE}+subject-transfer"): (
        "Whitened + surrogates + transfer",
        "#0072B2",
        "o-",
    ),
    ("m-shallow", f"{RECIPE}+simulated-erd"): (
        "Whitened + surrogates + simulation",
        "#7B3294",
        "P-",
    ),
    ("m-shallow", RECIPE): ("Whitened + spectral surrogates", "#56B4E9", "s-"),
    ("m-shallow", "whiten+simulated-only"): ("Simulation alone, no labels", "#7B3294", "*--"),
    ("band-power-ratio", "none"): ("Band-power ratio, no labels", "#8C510A", ".:"),
    ("m-shallow", "whiten"): ("Whitened", "#E69F00", "^-"),
    ("m-shallow", "none"): ("Network alone", "#D55E00", "v-"),
    ("m-shallow", "pool-subjects"): ("Other subjects pooled", "#009E73", "D--"),
    ("m-shallow", "whiten+ft-surrogate"): ("Whitened + Fourier surrogates", "#CC79A7", "x--"),
    ("csp-lda", "none"): ("CSP + LDA", "#000000", "+:"),
    ("tangent-space", "none"): ("Tangent space", "#666666", "1:"),
}
HEADLINE = {
    ("decoder", "none"): ("Decoder()", "#0072B2"),
    ("m-shallow", f"{RECIPE}+subject-transfer"): (
        "The recipe with other subjects' trials",
        "#0072B2",
    ),
    ("band-power-ratio", "none"): ("Band-power ratio, no labels", "#666666"),
    ("m-shallow", "none"): ("The network alone", "#666666"),
    ("csp-lda", "none"): ("CSP + LDA", "#666666"),
}
TITLES = {
    "few-trials-movements": "PhysioNet's executed movements\n22 channels, 23 subjects",
    "few-trials-2b": "Imagery, a filtered subset of 2b\n3 channels, 9 subjects",
}


def read(name: str) -> pd.DataFrame:
    """Read a table of scores."""
    return pd.read_csv(HERE / "results" / f"{name}.csv", dtype={"subject": str, "session": str})


def draw(axes: plt.Axes, scores: pd.DataFrame) -> None:
    """Draw mean accuracy against the number of trials."""
    means = 100 * scores.pivot_table("score", ["model", "augmentation"], "n_calibration")
    for condition, (label, colour, style) in LINES.items():
        axes.plot(means.loc[condition], style, color=colour, label=label, markersize=5)
    for i, (_, line) in enumerate(means.drop(list(LINES)).iterrows()):
        label = None if i else "Whitened + recombination, or a paper's method"
        axes.plot(line.dropna(), ".-", color="#BBBBBB", linewidth=0.8, zorder=0, label=label)
    axes.set_xscale("log")
    axes.minorticks_off()
    axes.set_xticks(means.columns, map(str, means.columns))
    axes.set_xlabel("Labelled trials of the subject")
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def write_curves() -> None:
    """Write docs/few-trials.png."""
    figure, grid = plt.subplots(
        1, 2, figsize=(9, 5.6), sharey=True, width_ratios=(2, 3), layout="constrained"
    )
    for axes, (name, title) in zip(grid, TITLES.items(), strict=True):
        draw(axes, read(name))
        axes.set_title(title, fontsize=11)
    grid[0].set_ylabel("Accuracy (%)")
    figure.legend(
        *grid[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
        fontsize=9,
    )
    figure.savefig(HERE.parent / "docs" / "few-trials.png", dpi=100)


def imagery() -> pd.DataFrame:
    """Return the decoder's scores on the imagery with those of its controls, on the same splits."""
    study, decoder = read("few-trials-imagery"), read("decoder-defaults")
    decoder = decoder.query("case == 'imagery' and condition == 'trial'")[
        ["subject", "seed", "score"]
    ]
    splits = study.query("model == 'm-shallow' and augmentation == 'none'").drop(columns="score")
    return pd.concat([study, splits.merge(decoder).assign(model="decoder")], ignore_index=True)


def write_headline(scores: pd.DataFrame) -> None:
    """Write docs/imagery.png."""
    means = (
        100 * mean_intervals(scores).set_index(["model", "augmentation"])[["score", "low", "high"]]
    )
    figure, axes = plt.subplots(figsize=(7.5, 2.9), layout="constrained")
    for row, (condition, (_, colour)) in enumerate(HEADLINE.items()):
        score, low, high = means.loc[condition]
        axes.errorbar(score, row, xerr=[[score - low], [high - score]], fmt="o", color=colour)
        axes.annotate(f"{score:.1f}", (score, row), (0, 5), textcoords="offset points", ha="center")
    axes.axvline(50, color="black", linestyle=":", linewidth=1)
    axes.set_yticks(range(len(HEADLINE)), [label for label, _ in HEADLINE.values()])
    axes.set(xlabel="Accuracy (%), with its 95% interval; chance is dotted", ylim=(4.5, -0.8))
    figure.suptitle("Imagery from 20 trials, in 15 subjects who were not used to choose the recipe")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE.parent / "docs" / "imagery.png", dpi=100)


def write_learning_curve() -> None:
    """Write docs/learning-curve.png."""
    scores = pd.concat([read("decoder-curve-2b"), read("decoder-donors-2b")])
    trials = scores["case"].str.extract(r"(\d+) trials")[0].fillna(20).astype(int).to_numpy()
    means = 100 * scores.assign(trials=trials).pivot_table("score", "trials", "condition")
    lines = {
        "online": ("With donors, online alignment", "#009E73", "D"),
        "fixed": ("With donors", "#7B3294", "s"),
        "default": ("Decoder()", "#0072B2", "o-"),
        "whitened": ("Whitening only", "#E69F00", "^-"),
    }
    figure, axes = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
    for condition, (label, colour, style) in lines.items():
        axes.plot(means[condition].dropna(), style, color=colour, label=label)
    axes.set(xscale="log", xlabel="Labelled trials of the subject", ylabel="Accuracy (%)")
    axes.minorticks_off()
    axes.set_xticks(means.index, map(str, means.index))
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.suptitle("Imagery, a filtered subset of 2b: 3 channels, 9 subjects")
    figure.savefig(HERE.parent / "docs" / "learning-curve.png", dpi=100)


def write_controls() -> None:
    """Write docs/controls.png."""
    table = read("controls-imagery")
    rows = {name: row for row, name in enumerate(table["control"].unique())}
    figure, grid = plt.subplots(
        1, 2, figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained"
    )
    for axes, ((data, subjects), own) in zip(
        grid, table.groupby(["data", "subjects"], sort=False), strict=True
    ):
        score, low, high = 100 * own[["score", "low", "high"]].to_numpy().T
        axes.errorbar(
            score,
            own["control"].map(rows),
            xerr=[score - low, high - score],
            fmt="o",
            color="#0072B2",
        )
        axes.axvline(50, color="black", linestyle=":", linewidth=1)
        axes.set(title=f"{data}, subjects {subjects}", xlabel="Balanced accuracy (%)")
        axes.spines[["top", "right"]].set_visible(False)
    grid[0].set_yticks(list(rows.values()), list(rows))
    grid[0].invert_yaxis()
    figure.savefig(HERE.parent / "docs" / "controls.png", dpi=100)


def print_gains(title: str, scores: pd.DataFrame, baseline: str | None = None) -> None:
    """Print each condition's accuracy and its paired gain."""
    baseline = baseline or ("none" if (scores["augmentation"] == "none").any() else "whiten")
    print(f"\n{title}\n{readable_gains(gain_table(scores, baseline)).to_string(index=False)}")


def main() -> None:
    """Draw the charts, and print every table of gains."""
    write_curves()
    write_learning_curve()
    write_controls()
    for rival in ("m-shallow / none", "csp-lda", "band-power-ratio"):
        print_gains(f"Imagery on restricted inputs, over {rival}", read("imagery-sources"), rival)
    on_imagery = imagery()
    write_headline(on_imagery[on_imagery["subject"].astype(int) > 8])
    leaderboard = read("moabb-physionet").assign(score=lambda scores: scores["roc_auc"])
    for title, scores, rivals in (
        ("Imagery", on_imagery, ("m-shallow / none", "csp-lda", "band-power-ratio")),
        ("ROC area under MOABB's protocol", leaderboard, ("fgmdm", "band-power-ratio")),
    ):
        for first, rival in product((1, 9), rivals):
            rows = scores[scores["subject"].astype(int) >= first]
            print_gains(f"{title}, subjects {first}–23, over {rival}", rows, rival)
    studies = ("baselines-2b", "cropcat-2b", "dominance-2b", "adapter-2b", "adapter-movements")
    for pattern in ("few-trials-*", "papers-*", *studies):
        for path in sorted((HERE / "results").glob(f"{pattern}.csv")):
            print_gains(path.stem, read(path.stem))
    for name in (
        "few-trials-movements",
        "few-trials-four-classes",
        "few-trials-stock",
        "papers-four-classes",
        "adapter-movements",
    ):
        scores = read(name)
        print_gains(
            f"{name}, without the subjects used for choosing",
            scores[scores["subject"].astype(int) > 12],
        )


if __name__ == "__main__":
    main()
