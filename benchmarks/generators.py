"""Measure how like real 2b trials the generated ones are.

fidelity  fit each generator to 25 trials a class of session 2train, and test on the test sessions
paper     the same for the paper's own architecture and the spectral surrogate; about two hours
channels  the same on 22 channels; about two hours, and the folder is that of all datasets
mixture   what the Gaussian mixture's options do to a channel
leak      accuracy when the mixture augments before the split, and after it
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import IMAGERY, SUBJECTS, TEST, main, trials
from scipy.linalg import eigvalsh
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold, cross_val_score
from timing import CHANNELS_2A

import braindecode_aug as aug
from braindecode_aug.models.classical import csp_lda
from braindecode_aug.spatial.covariance import covariances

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
    """Train the paper's 22-channel form on subject 7's first two runs of movements.

    The third run has only 15 trials, so the decoders are also tested on the subject's 45 imagined
    movements.
    """
    X, y = _subject_7(folder / "physionet_movement")
    tests = {
        "third run": (X[30:], y[30:]),
        "imagery": _subject_7(folder / "physionet_imagery", **IMAGERY),
    }
    generators = {
        "spectral-surrogate": aug.SpectralSurrogate(random_state=0),
        "cs-gan, the paper's": PAPERS(random_state=0),
        "cs-gan": aug.CSGANAugmentation(random_state=0),
    }
    X, y, labels, rows = X[:30], y[:30], np.arange(500) % 2, []
    for name, generator in generators.items():
        generated = generator.fit(X, y).sample(labels)
        for test_name, test in tests.items():
            figures = aug.fidelity_table(X, y, generated, labels, *test, sfreq=250)
            both = np.concatenate([X, generated]), np.concatenate([y, labels])
            more = _spatial_errors(X, y, generated, labels)
            more["accuracy_with_real"] = csp_lda().fit(*both).score(*test)
            rows.append({"test": test_name, "trials": name, **figures["generated"], **more})
            more = _spatial_errors(X, y, *test)
            rows.append({"test": test_name, "trials": "real", **figures["real"], **more})
    table = pd.DataFrame(rows).drop_duplicates(["test", "trials"]).sort_values("test")
    print(table.round(3).to_string(index=False))
    return table


def _spatial_errors(
    X: np.ndarray, y: np.ndarray, other: np.ndarray, labels: np.ndarray
) -> dict[str, float]:
    """Compare the variance of the `other` trials with that of `X`, over all spatial directions."""
    real, pooled, left, right = (
        covariances(part, 0).mean(axis=0)
        for part in (X, other, other[labels == 0], other[labels == 1])
    )
    to_real, between_classes = eigvalsh(pooled, real), eigvalsh(left, right)
    return {
        "least_variance_ratio": to_real.min(),
        "most_variance_ratio": to_real.max(),
        "most_class_ratio": max(between_classes.max(), 1 / between_classes.min()),
        "accuracy_of_real_decoder": csp_lda().fit(X, y).score(other, labels),
    }


def _subject_7(folder: Path, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return trials of 22 × 1000 at 8–32 Hz in microvolts, with labels 0 (left) and 1."""
    epochs = aug.read_trials(folder, subjects=[7], resample=250, **options)
    X = epochs.get_data(picks=CHANNELS_2A, units="uV")[..., :1000].astype(np.float32)
    return X, (epochs.events[:, 2] == epochs.event_id["right_hand"]).astype(int)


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
