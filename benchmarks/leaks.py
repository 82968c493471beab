"""Measure what find_leaks finds in real EEG, and how often it raises a false alarm.

    python benchmarks/leaks.py FOLDER_2B FOLDER_MOVEMENTS FOLDER_OF_PHYSIONET_EDF

Each of 20 test trials a subject leaks into the training part in one way. A leak counts as found
if that test trial is reported.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from braindecode.augmentation import FTSurrogate
from common import RESULTS
from scipy.signal import butter, sosfilt, sosfiltfilt

from braindecode_aug import find_leaks, read_trials

Leak = Callable[[np.ndarray, np.ndarray], np.ndarray]


def leaks(sfreq: float, rng: np.random.Generator) -> dict[str, Leak]:
    """Map each kind to a function of the test trials, and of as many unrelated ones."""
    band = butter(4, (8, 20), "bandpass", fs=sfreq, output="sos")

    def noised(X: np.ndarray, share: float) -> np.ndarray:
        return X + share * X.std(axis=(1, 2), keepdims=True) * rng.standard_normal(X.shape)

    def overlapping(X: np.ndarray, other: np.ndarray, share: float) -> np.ndarray:
        n = round(share * X.shape[2])
        return np.concatenate([X[..., -n:], other[..., n:]], axis=2)

    def spliced(X: np.ndarray, into: np.ndarray, share: float) -> np.ndarray:
        starts = rng.uniform(0, 1 - share, (len(X), 1, 1))
        place = np.linspace(0, 1, X.shape[2])
        return np.where((place >= starts) & (place < starts + share), X, into)

    def phase_randomised(X: np.ndarray) -> np.ndarray:
        return FTSurrogate(1.0, channel_indep=True, random_state=0)(torch.tensor(X)).numpy()

    return {
        "scaled": lambda X, _: X * rng.uniform(0.5, 2, (*X.shape[:2], 1)),
        "flipped": lambda X, _: -X,
        "channels shuffled": lambda X, _: np.stack(
            [np.roll(x, 1 + i % 2, axis=0) for i, x in enumerate(X)]
        ),
        "reversed": lambda X, _: X[..., ::-1],
        "shifted by 0.3 s": lambda X, _: np.roll(X, round(0.3 * sfreq), axis=2),
        "noised by 0.2 of the spread": lambda X, _: noised(X, 0.2),
        "noised by the whole spread": lambda X, _: noised(X, 1.0),
        "half masked": lambda X, _: spliced(0 * X, X, 0.5),
        "filtered again": lambda X, _: sosfiltfilt(band, X),
        "filtered again, causally": lambda X, _: sosfilt(band, X),
        "phase-randomised": lambda X, _: phase_randomised(X),
        "an eighth spliced": lambda X, other: spliced(X, other, 1 / 8),
        "overlapping by half": lambda X, other: overlapping(X, other, 0.5),
        "overlapping by an eighth": lambda X, other: overlapping(X, other, 1 / 8),
        "overlapping by half, then noised": lambda X, other: noised(
            overlapping(X, other, 0.5), 0.2
        ),
        "an eighth spliced, then noised": lambda X, other: noised(spliced(X, other, 1 / 8), 0.2),
    }


def with_nuisances(X: np.ndarray, sfreq: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the trials with hum, with an evoked response for each of two classes, and with a flat channel."""
    times, size = np.arange(X.shape[2]) / sfreq, X.std()
    phases = rng.integers(2, size=(len(X), 1, 1)) * rng.uniform(0, 7, (len(X), 1, 1))
    yield X + 20 * size * np.sin(2 * np.pi * 50 * times + phases)
    waves = np.exp(-(((times - 0.6) / 0.3) ** 2)) * np.sin(2 * np.pi * np.outer([6, 11], times))
    yield X + 5 * size * rng.standard_normal((X.shape[1], 1)) * waves[np.arange(len(X)) % 2, None]
    yield X * (np.arange(X.shape[1]) != 1)[:, None]


def measure(name: str, path: Path, **flags: str) -> Iterator[tuple[str, str, int, int]]:
    """Yield a dataset's name, a kind, and the numbers of test trials that were reported and tried."""
    epochs, rng = read_trials(path, fmin=0, fmax=0, **flags), np.random.default_rng(0)
    everyone, subjects, sfreq = epochs.get_data(), epochs.metadata["subject"], epochs.info["sfreq"]
    for subject in subjects.unique():
        X = everyone[subjects == subject]
        half = len(X) // 2
        yield name, "honest: halves", len(find_leaks(X[:half], X[half:])), len(X) - half
        yield name, "honest: every other trial", len(find_leaks(X[1::2], X[::2])), len(X[::2])
        others = everyone[subjects != subject]
        yield (
            name,
            "honest: other subjects",
            len(find_leaks(others[:: 1 + len(others) // 500], X, verbose=False)),
            len(X),
        )
        X = X[:120]
        for changed in with_nuisances(X, sfreq, rng):
            yield (
                name,
                "honest: hum, evoked or flat",
                len(find_leaks(changed[20:], changed[:20])),
                20,
            )
        for kind, leak in leaks(sfreq, rng).items():
            train = np.concatenate([X[20:], leak(X[:20], others[:20])])
            yield name, kind, len(find_leaks(train, X[:20])), 20


def main() -> None:
    """Write results/leaks.csv."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs=3)
    folder_2b, movements, imagery = parser.parse_args().folders
    warnings.simplefilter("ignore")
    rows = [
        *measure("2b", folder_2b),
        *measure("movements", movements),
        *measure(
            "imagery", imagery, pattern="S{subject}R{04,08,12}.edf", events="left=T1,right=T2"
        ),
    ]
    table = pd.DataFrame(rows, columns=["dataset", "kind", "reported", "tried"])
    table = table.groupby(["kind", "dataset"], sort=False).sum()
    table.to_csv(RESULTS / "leaks.csv")
    print((table["reported"].astype(str) + " of " + table["tried"].astype(str)).unstack(sort=False))


if __name__ == "__main__":
    main()
