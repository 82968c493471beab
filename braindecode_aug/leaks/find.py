"""Compare every test trial with every training trial."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import correlate, resample

from .._core.bars import progress_bar
from .._core.channels import locate_channels
from .._core.trials import check_trials
from .features import MIN_BINS, Features, at_best_lag, correlation, evenly_spaced, similar_pairs
from .stretches import shared_stretches, unit_norm

COLUMNS = {"test": int, "train": int, "kind": str, "similarity": float}
MIN_N_TIMES = 18  # samples
_MIN_PAIRS_FOR_BAR = 500_000  # pairs


def find_leaks(X_train: Any, X_test: Any, *, verbose: bool = True) -> pd.DataFrame:
    """Find the test trials that share signal with a training trial.

    It finds copies that were scaled, flipped, reversed, shifted, noised, masked, filtered again or
    phase-randomised, copies with shuffled channels, spliced segments, and overlapping windows.
    It cannot detect that both sets come from one subject, or that trials come from a generative
    model that was fitted to the test set.

    Parameters
    ----------
    X_train, X_test : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
        The two sides of a split, as the model gets them, in any unit. They may differ in
        length. Channels are matched by name, and sampling rates are equalised, where known.
    verbose : bool
        Whether to show a progress bar for large sets.

    Returns
    -------
    pandas.DataFrame, shape (n_leaking_trials, 4)
        ``test`` and ``train`` are the positions of a test trial and of its closest match.
        ``kind`` is "copy", "reversed", "shifted" (which overlapping windows are too), "altered",
        "same spectrum", "segment" or "shuffled". ``similarity`` is the correlation by which it
        was detected, up to 1. Empty if nothing is shared.

    Examples
    --------
    >>> X = simulate_epochs(n_trials=40).get_data()
    >>> find_leaks(X[:30], X[30:]).empty
    True
    >>> find_leaks(np.concatenate([X[:30], -2 * X[[35]]]), X[30:]).round(2)
       test  train  kind  similarity
    0     5     30  copy         1.0
    """
    train, test = _comparable(X_train, X_test)
    pairs = shared_pairs(train, test, verbose=verbose)
    # A match of whole trials takes precedence over a match of segments.
    pairs["rank"] = pairs["similarity"] - pairs["kind"].isin(["segment", "shuffled"])
    best = pairs.sort_values(["test", "rank"], ascending=[True, False]).drop_duplicates("test")
    rows = best[list(COLUMNS)].itertuples(index=False)
    named = [(i, j, _kind_of_leak(test[i], train[j], kind), value) for i, j, kind, value in rows]
    return pd.DataFrame(named, columns=list(COLUMNS)).astype(COLUMNS)


def shared_pairs(train: np.ndarray, test: np.ndarray, verbose: bool = False) -> pd.DataFrame:
    """List every pair of trials that shares signal, once for each method that detects it.

    Both arrays have shape (n_trials, n_channels, n_times). The table has the columns `COLUMNS`.
    """
    features = Features.of(train, test)
    segments = shared_stretches(train, test, evenly_spaced(features.channels, 4))
    rows = [(i, j, "segment", value) for (i, j), value in segments.items()]
    n_bins = features.n_effective_bins
    show_bar = verbose and len(train) * len(test) > _MIN_PAIRS_FOR_BAR
    with progress_bar("Looking for leaks", len(test), "trial", show_bar) as bar:
        if n_bins >= MIN_BINS and train.shape[2] == test.shape[2]:
            spectra = features.fine_spectra(train), features.fine_spectra(test)
            margin = max(0.7, 7 / np.sqrt(n_bins * min(len(features.mixing), 2)))
            pairs = similar_pairs(*spectra, correlation, margin)
            rows += [(i, j, "same spectrum", value) for i, j, value in pairs]
        if n_bins >= MIN_BINS:
            waveforms = features.waveforms(train), features.waveforms(test)
            pairs = similar_pairs(*waveforms, at_best_lag, features.waveform_margin, bar.update)
            rows += [(i, j, "altered", value) for i, j, value in pairs]
    if len(features.channels) > 1:
        detected = {(i, j) for i, j, _, _ in rows}
        segments = shared_stretches(_largest_values(train), _largest_values(test), np.arange(1))
        rows += [(*pair, "shuffled", segments[pair]) for pair in segments if pair not in detected]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _largest_values(X: np.ndarray) -> np.ndarray:
    """Return the two largest magnitudes over channels, shape (n_trials, 2, n_times).

    They do not depend on the order of the channels.
    """
    parts = np.array_split(X, 1 + len(X) // 128)
    return np.concatenate([np.sort(np.abs(part), axis=1)[:, :-3:-1].copy() for part in parts])


def _comparable(X_train: Any, X_test: Any) -> tuple[np.ndarray, np.ndarray]:
    """Bring both sides to the channels that they share, and to the lower of their rates."""
    train_set = check_trials(X_train, name="X_train", any_targets=True)
    test_set = check_trials(X_test, name="X_test", any_targets=True)
    train, test, names, others = train_set.X, test_set.X, train_set.ch_names, test_set.ch_names
    if names and others and names != others:
        if not (picks := locate_channels(names, others)):
            raise ValueError(
                f"X_train and X_test share no channel: they have {names} and {others}."
            )
        train, test = train[:, [names.index(name) for name in picks]], test[:, list(picks.values())]
    if train.shape[1] != test.shape[1]:
        raise ValueError(
            f"X_train has {train.shape[1]} channels and X_test {test.shape[1]}. Pass the same "
            "channels for both, or pass Epochs, whose channels are matched by name."
        )
    if min(train.shape[2], test.shape[2]) < MIN_N_TIMES:
        raise ValueError(f"Trials of fewer than {MIN_N_TIMES} samples are too short to compare.")
    rate, other = train_set.sfreq, test_set.sfreq
    if rate and other and rate > other:
        train = resample(train, round(train.shape[2] * other / rate), axis=2)
    elif rate and other and rate < other:
        test = resample(test, round(test.shape[2] * rate / other), axis=2)
    return train, test


def _kind_of_leak(test: np.ndarray, train: np.ndarray, kind: str) -> str:
    """Classify the relation between two trials, (n_channels, n_times), that share signal."""
    if kind == "shuffled":
        return kind
    a, b = (unit_norm(np.diff(evenly_spaced(trial, 6).astype(float))) for trial in (test, train))
    n_active = max(1, (a.any(axis=1) & b.any(axis=1)).sum())
    if a.shape == b.shape:
        for name, other in (("copy", b), ("reversed", b[:, ::-1])):
            if np.abs((a * other).sum(axis=1)).sum() > 0.9999 * n_active:
                return name
    total = sum(correlate(x, y, method="fft") for x, y in zip(a, b, strict=True))
    by_lag = np.abs(total) / n_active
    lag = int(by_lag.argmax()) - (b.shape[1] - 1)
    if kind == "same spectrum" and by_lag.max() < 0.7:
        return kind
    if abs(lag) > 0 and (kind != "segment" or by_lag.max() > 0.3):
        return "shifted"
    return "segment" if kind == "segment" else "altered"
