"""Estimate the fits, core-hours and disk space of each shipped study, as --dry-run does.

    python benchmarks/study_costs.py [STUDY ...]

Run it on an idle machine. A large study takes several minutes.
Datasets to download are replaced by noise with their numbers of subjects, sessions, trials and channels.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from timing import CHANNELS_2A

from braindecode_aug.benchmark import estimate_benchmark, load_study
from braindecode_aug.benchmark.study import shipped_studies

# Each dataset's channels, classes, and trials in each session, and what else differs from 2a.
DESIGNS = {
    "PhysionetMI": (
        mne.channels.make_standard_montage("biosemi64").ch_names,
        ["left_hand", "right_hand"],
        {"0": 45},
        109,
        160,
    ),
    "BNCI2014_001": (
        CHANNELS_2A,
        ["left_hand", "right_hand", "feet", "tongue"],
        {"0train": 288, "1test": 288},
    ),
    "BNCI2014_004": (
        ["C3", "Cz", "C4"],
        ["left_hand", "right_hand"],
        {"0train": 120, "1train": 120, "2train": 160, "3test": 160, "4test": 160},
    ),
}


def write_noise(
    folder: Path,
    channels: list[str],
    classes: list[str],
    sizes: dict[str, int],
    n_subjects: int = 9,
    sfreq: int = 250,
) -> None:
    """Write trials of 4 s."""
    folder.mkdir()
    rng, info = np.random.default_rng(0), mne.create_info(channels, sfreq, "eeg")
    event_id = {name: code for code, name in enumerate(classes, 1)}
    for subject in range(1, n_subjects + 1):
        for session, n_trials in sizes.items():
            X = 1e-5 * rng.standard_normal(
                (n_trials, len(channels), 4 * sfreq + 1), dtype=np.float32
            )
            codes = rng.permutation(n_trials) % len(classes) + 1
            events = np.column_stack([2000 * np.arange(n_trials), 0 * codes, codes])
            epochs = mne.EpochsArray(X, info, events, event_id=event_id)
            epochs.save(folder / f"sub-{subject}_ses-{session}-epo.fif")


def main() -> None:
    """Update results/study-costs.csv, a study at a time."""
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    file = Path(__file__).parent / "results" / "study-costs.csv"
    table = pd.read_csv(file, index_col="study")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or shipped_studies():
            dataset = load_study(name).data.dataset
            noise = Path(scratch, dataset) if dataset in DESIGNS else None
            if noise and not noise.exists():
                write_noise(noise, *DESIGNS[dataset])
            study = load_study(name, dataset=noise)
            cost = estimate_benchmark(study, Path(scratch, "out"), device="cpu", progress=False)
            table.loc[name] = dataset, cost.n_fits, cost.seconds / 3600, cost.n_bytes / 1e9
            print(name, *table.loc[name], flush=True)
            table.to_csv(file, float_format="%.3f")


if __name__ == "__main__":
    main()
