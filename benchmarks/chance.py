"""Simulate how often a cross-validated score on pure noise is called above chance.

python benchmarks/chance.py
"""

from itertools import product

import numpy as np
import pandas as pd
from common import RESULTS

from braindecode_aug.benchmark.report.chance import against_chance

N_SUBJECTS = 2000


def lda_is_right(X: np.ndarray, y: np.ndarray, n_folds: int) -> np.ndarray:
    """Mark the trials that a cross-validated LDA classifies rightly."""
    fold, is_right = np.arange(len(y)) // 2 % n_folds, np.zeros(len(y), bool)
    for k in range(n_folds):
        train, test = fold != k, fold == k
        means = np.array([X[train & (y == label)].mean(axis=0) for label in (0, 1)])
        covariance = np.atleast_2d(np.cov((X[train] - means[y[train]]).T))
        weights = np.linalg.solve(covariance + 0.1 * np.eye(X.shape[1]), means[1] - means[0])
        is_right[test] = ((X[test] - means.mean(axis=0)) @ weights > 0) == y[test]
    return is_right


if __name__ == "__main__":
    rng, rows = np.random.default_rng(0), []
    for n_trials, n_folds, n_features in product((40, 100, 400), (2, 5, 10), (1, 4, 20)):
        trials, calls = np.arange(n_trials), []
        for _ in range(N_SUBJECTS):
            is_right = lda_is_right(rng.normal(size=(n_trials, n_features)), trials % 2, n_folds)
            tests = (
                against_chance(trials, trials % 2, is_right, 2, half) for half in (False, True)
            )
            calls.append([test["p"] < 0.05 for test in tests])
        rows.append((n_trials, n_folds, n_features, *np.mean(calls, axis=0)))
    table = pd.DataFrame(rows, columns=["trials", "folds", "features", "binomial", "ours"])
    table.to_csv(RESULTS / "chance.csv", index=False, float_format="%.4f")
    print(table.describe())
