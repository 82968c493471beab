"""Data, arguments and output that the accuracy scripts share."""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch
from moabb.paradigms import LeftRightImagery

from braindecode_aug import CSGANAugmentation
from braindecode_aug.datasets import EpochsFolder
from braindecode_aug.generative.csgan.paper import PaperTraining

SUBJECTS = range(1, 10)
TRAINING = ("0train", "1train", "2train")
TEST = ("3test", "4test")
# How the folder of PhysioNet's imagery is read.
IMAGERY = {"pattern": "S{subject}/*.edf", "events": "left_hand=T1,right_hand=T2", "tmax": 4}
RESULTS = Path(__file__).parent / "results"


@cache
def _subject(
    folder: Path, subject: int, sfreq: float | None
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    return LeftRightImagery(fmin=8, fmax=32, resample=sfreq).get_data(
        EpochsFolder(folder), [subject]
    )


def trials(
    folder: Path, subject: int, sessions: tuple[str, ...], sfreq: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a 2b subject's trials at 8–32 Hz in microvolts, with labels 0 (left) and 1."""
    X, y, metadata = _subject(folder, subject, sfreq)
    rows = metadata["session"].isin(sessions).to_numpy()
    return X[rows].astype(np.float32), (y[rows] == "right_hand").astype(int)


def main(description: str | None, name: str, *parts: Callable[[Path], pd.DataFrame]) -> None:
    """Run the parts that the command line names, and write each one's table to results/."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the data, as the usage above names it")
    parser.add_argument("parts", nargs="+", choices=by_name)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    torch.set_num_threads(1)
    for part in arguments.parts:
        table = by_name[part](arguments.folder)
        table.to_csv(RESULTS / f"{name}-{part}.csv", index=False, float_format="%.4f")


def paper_training(X: torch.Tensor, codes: np.ndarray, code: int) -> PaperTraining:
    """Set up the paper's CS-GAN for one class, at its default settings."""
    gan = CSGANAugmentation(architecture="paper", random_state=0)
    gan.trial_shape_ = X.shape[1:]
    return gan._train_as_paper(gan.new_generator, X, codes, code)[0]
