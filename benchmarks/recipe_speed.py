"""Time a fit with each pair of the generating transforms, beside a fit with none.

python benchmarks/recipe_speed.py FOLDER_MOVEMENTS > benchmarks/results/recipe-speed.txt
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch

import braindecode_aug as aug

ROUNDS = 5


def main() -> None:
    """Run the fits in turn, and print the median ratio to the fit without transforms."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder_movements", type=Path)
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    epochs = aug.read_trials(parser.parse_args().folder_movements, resample=80)
    is_own = (epochs.metadata["subject"] == epochs.metadata["subject"].iloc[0]).to_numpy()
    own, others = epochs[is_own][:20], epochs[~is_own]
    surrogate, erd, transfer = (
        aug.SpectralSurrogate(),
        aug.SimulatedERD(),
        aug.SubjectTransfer(others),
    )
    chains = {
        "none": lambda: [],
        "surrogate + simulation": lambda: [surrogate, erd],
        "surrogate + transfer": lambda: [surrogate, transfer],
        "simulation + transfer": lambda: [erd, transfer],
        "surrogate + transfer, first use of the donors": lambda: [
            surrogate,
            aug.SubjectTransfer(others),
        ],
    }
    settings = {"whiten": True, "n_steps": 300, "batch_size": 32, "train_split": None, "verbose": 0}
    seconds = defaultdict(list)
    for _ in range(1 + ROUNDS):
        for name, chain in chains.items():
            classifier = aug.AugmentedEEGClassifier("MShallowConvNet", chain(), **settings)
            start = time.perf_counter()
            classifier.fit(own)
            seconds[name].append(time.perf_counter() - start)
    print(f"MShallowConvNet on {own.get_data().shape}, 300 updates of 32, one thread")
    for name, times in seconds.items():
        ratios = np.divide(times, seconds["none"])[1:]  # The first round warms up.
        print(
            f"{name:46} {np.median(times[1:]):5.2f} s  {np.median(ratios):.2f} times "
            f"({ratios.min():.2f} to {ratios.max():.2f})"
        )


if __name__ == "__main__":
    main()
