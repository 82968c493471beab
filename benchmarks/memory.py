"""Print the peak memory of training on recordings on disk, at one and ten times the trials.

    python benchmarks/memory.py

The signals are noise. Each fit runs in a process of its own.
"""

import multiprocessing
import resource
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import mne
import numpy as np

N_TRIALS, N_CHANNELS, N_TIMES, SFREQ = 500, 22, 1000, 250.0


def write_recording(path: Path) -> None:
    """Write one recording of back-to-back trials."""
    noise = 1e-5 * np.random.default_rng(0).standard_normal((N_CHANNELS, (N_TRIALS + 1) * N_TIMES))
    raw = mne.io.RawArray(noise, mne.create_info(N_CHANNELS, SFREQ, "eeg"), verbose="error")
    seconds = N_TIMES / SFREQ
    marks = mne.Annotations(np.arange(N_TRIALS) * seconds, seconds, ["a", "b"] * (N_TRIALS // 2))
    raw.set_annotations(marks).save(path, verbose="error")


def peak_of_fit(path: Path, n_recordings: int, preload: bool) -> float:
    """Train for an epoch on the recording taken that many times, and return the peak in MB."""
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    from braindecode.datasets import BaseConcatDataset, RawDataset
    from braindecode.preprocessing import create_windows_from_events

    from braindecode_aug import AugmentedEEGClassifier, CropCatTemporal

    raws = [RawDataset(mne.io.read_raw(path, preload=preload)) for _ in range(n_recordings)]
    windows = create_windows_from_events(BaseConcatDataset(raws), preload=preload)
    AugmentedEEGClassifier("MShallowConvNet", [CropCatTemporal()], max_epochs=1, verbose=0).fit(
        windows
    )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function where no earlier work counts towards the peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "raw.fif")
        in_new_process(write_recording, file)
        for preload in (False, True):
            few, many = (in_new_process(peak_of_fit, file, n, preload) for n in (1, 10))
            print(f"preload={preload}: {few:.0f} MB, then {many:.0f} MB  {many / few:.2f}×")
