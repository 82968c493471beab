"""Measure how like real 2b trials the generated ones are.

fidelity  fit each generator to 25 trials a class of session 2train, and test on the test sessions
paper     the same for the paper's own architecture and the spectral surrogate; about two hours
channels  train the paper's 22-channel form on one class; the folder is that of the movements
mixture   what the Gaussian mixture's options do to a channel
leak      accuracy when the mixture augments before the split, and after it
"""

import time
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
from common import SUBJECTS, TEST, main, paper_training, trials
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold, cross_val_score

import braindecode_aug as aug

GENERATORS = {
    "cs-gan": aug.CSGANAugmentation,
    "cs-gan without its additions": partial(
        aug.CSGANAugmentation, spatial_weight=0, covariance_weight=0, eigenvalue_weight=0
    ),
    "dcgan": aug.DCGANAugmentation,
    "vae": aug.VAEAugmentation,
}
# A fit takes half an hour or more, and the same command resumes it.
PAPERS = partial(aug.CSGANAugmentation, architecture="paper", checkpoint="results/checkpoints")
MINUTES_ON_22_CHANNELS = 20


def fidelity(folder: Path) -> pd.DataFrame:
    """Judge 250 generated trials a class."""
    return judge(folder, (4, 8, 9), GENERATORS)


def paper(folder: Path) -> pd.DataFrame:
    """Train the paper's architecture to the end, with and without its two extra losses."""
    common = {
        "cs-gan, the paper's": PAPERS,
        "spectral-surrogate": lambda verbose, random_state: aug.SpectralSurrogate(
            random_state=random_state
        ),
    }
    gradients = {
        "cs-gan, the paper's, with gradients": partial(
            PAPERS, covariance_weight=3, eigenvalue_weight=10
        )
    }
    return pd.concat([judge(folder, (4,), common), judge(folder, (8,), common | gradients)])


def channels(folder: Path) -> pd.DataFrame:
    """Follow the paper's 22-channel generator on subject 7's left hand, as long as time allows."""
    epochs = mne.read_epochs(folder / "sub-07_ses-1-epo.fif").filter(8, 32).resample(250)
    X, y = epochs.get_data()[..., :1000], epochs.events[:, 2] == epochs.event_id["left_hand"]
    X = torch.tensor(X / X.std(), dtype=torch.float32)
    real = X[y]

    def likeness(trials: torch.Tensor) -> pd.Series:
        table = aug.fidelity_table(real, [0] * len(real), trials, [0] * len(trials), sfreq=250)
        return table["generated"]

    torch.manual_seed(0)
    training = paper_training(X, y.astype(int), 1)
    rows = [{"trials": "real, of the other hand", **likeness(X[~y])}]
    start, step, is_last = time.monotonic(), 0, False
    while not is_last:
        is_last = time.monotonic() - start > 60 * MINUTES_ON_22_CHANNELS
        if step % 50 == 0 or is_last:
            with torch.no_grad():
                figures = likeness(training.generate(len(real)))
            minutes = (time.monotonic() - start) / 60
            rows.append({"trials": "generated", "updates": step, "minutes": minutes, **figures})
            print(rows[-1], flush=True)
        training.update(real)
        step += 1
    return pd.DataFrame(rows)


def judge(folder: Path, subjects: tuple[int, ...], generators: dict[str, Any]) -> pd.DataFrame:
    """Fit each generator to each subject, and list its figures with those of real trials."""
    rows = []
    for subject in subjects:
        X, y = trials(folder, subject, ("2train",))
        first = np.r_[np.flatnonzero(y == 0)[:25], np.flatnonzero(y == 1)[:25]]
        X, y, labels = X[first], y[first], np.arange(500) % 2
        for name, cls in generators.items():
            generator = cls(verbose=False, random_state=0).fit(X, y)
            test = trials(folder, subject, TEST)
            figures = aug.fidelity_table(X, y, generator.sample(labels), labels, *test, sfreq=250)
            rows.append({"subject": subject, "trials": name, **figures["generated"]})
        rows.append({"subject": subject, "trials": "real", **figures["real"]})
    table = pd.DataFrame(rows)
    print(table.round(3).to_string(index=False))
    return table


def mixture(folder: Path) -> pd.DataFrame:
    """Compare each replaced channel with the original, on session 2train."""
    rows = []
    for subject in SUBJECTS:
        X, y = trials(folder, subject, ("2train",))
        for options in ({}, {"exchange": "components"}, {"reconstruction": "literal"}):
            gmm = aug.GMMAugmentation(1.0, random_state=0, **options).fit(X, y)
            new = gmm(X, y)[0].numpy()
            changed = np.arange(len(X)), np.abs(new - X).max(axis=2).argmax(axis=1)
            rows.append(
                {
                    "subject": subject,
                    "options": f"{gmm.exchange}, {gmm.reconstruction}",
                    "exchanged": gmm.exchanged_share_,
                    "correlation": np.mean(
                        [
                            np.corrcoef(a, b)[0, 1]
                            for a, b in zip(new[changed], X[changed], strict=True)
                        ]
                    ),
                    "amplitude": np.mean(new[changed].std(axis=1) / X[changed].std(axis=1)),
                }
            )
    table = pd.DataFrame(rows)
    print(table.drop(columns="subject").groupby("options").agg(["min", "max"]).round(3).to_string())
    return table


def leak(folder: Path) -> pd.DataFrame:
    """Triple session 2train with the mixture, before five folds are drawn or within each."""
    network = aug.AugmentedEEGClassifier(
        "ShallowFBCSPNet", max_epochs=40, batch_size=32, train_split=None, random_state=0, verbose=0
    )
    folds = StratifiedKFold(5, shuffle=True, random_state=0)

    def tripled(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return aug.GMMAugmentation(random_state=0).fit_resample(X, y, ratio=2)

    rows = []
    for subject in SUBJECTS:
        X, y = trials(folder, subject, ("2train",), sfreq=100)
        within = [
            clone(network).fit(*tripled(X[train], y[train])).score(X[test], y[test])
            for train, test in folds.split(X, y)
        ]
        rows.append(
            {
                "subject": subject,
                "none": cross_val_score(network, X, y, cv=folds).mean(),
                "after the split": np.mean(within),
                "before the split": cross_val_score(network, *tripled(X, y), cv=folds).mean(),
            }
        )
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(__doc__, "generators", fidelity, paper, channels, mixture, leak)
