"""Print the peak memory of training from disk, of reading files and of find_leaks, as the data grows tenfold.

    python benchmarks/memory.py

The signals are noise. Each fit runs in a process of its own.
"""

import multiprocessing
import resource
import tempfile
import time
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


def peak_of_reading(path: Path, n_files: int) -> tuple[float, float]:
    """Read that many subjects' files, and return the seconds and the peak in MB."""
    warnings.simplefilter("ignore")
    from braindecode_aug.benchmark import load_study
    from braindecode_aug.datasets.inspection import describe
    from braindecode_aug.datasets.opening import open_source

    with tempfile.TemporaryDirectory() as folder:
        for number in range(n_files):
            Path(folder, f"sub-{number}_raw.fif").symlink_to(path)
        start = time.perf_counter()
        study = load_study(dataset=folder, events="a,b")
        describe(open_source(study.data, study.preprocessing))
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def beyond_the_input_of_find_leaks(n_trials: int) -> float:
    """Compare that many trials with as many, and return the MB that it adds at its peak."""
    from braindecode_aug import find_leaks

    X = np.random.default_rng(0).standard_normal(
        (2 * n_trials, N_CHANNELS, N_TIMES), dtype=np.float32
    )
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    find_leaks(X[:n_trials], X[n_trials:], verbose=False)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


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
        few, many = (np.array(in_new_process(peak_of_reading, file, n)) for n in (1, 10))
        print(
            "Reading ten times the files: {:.1f}× the time, {:.2f}× the memory".format(*many / few)
        )
    for n_trials in (1000, 10_000):
        added = in_new_process(beyond_the_input_of_find_leaks, n_trials)
        print(f"find_leaks, {n_trials} against {n_trials}: {added:.0f} MB")
