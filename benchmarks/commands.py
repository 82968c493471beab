"""The sections of speed.py that time whole commands, and the reading of tables."""

import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from braindecode_aug import read_trials
from braindecode_aug.benchmark import load_study, run_benchmark
from braindecode_aug.datasets import simulate_epochs


def run_study(folder: Path, study: str, *flags: str) -> tuple[float, float, pd.DataFrame]:
    """Run the command, and return its seconds, its peak megabytes and its scores."""
    folder.mkdir()
    (folder / "study.toml").write_text(study)
    command = [
        sys.executable,
        "-m",
        "braindecode_aug",
        "benchmark",
        "study.toml",
        "--output",
        "out",
    ]
    start, peak = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    process = psutil.Popen([*command, *flags], cwd=folder, stdout=quiet, stderr=quiet)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.1)
    return time.perf_counter() - start, peak / 1e6, pd.read_csv(folder / "out" / "results.csv")


def study_of(n_subjects: int, n_trials: int, epochs: int) -> str:
    """Write a study of two fits a subject."""
    return f"data.options = {{n_subjects={n_subjects}, n_trials={n_trials}}}\ntraining.epochs = {epochs}"


def jobs() -> None:
    """Twelve fits of 150 epochs with the whole command, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        one, two = (run_study(Path(folder, n), study_of(6, 120, 150), "--jobs", n) for n in "12")
    same = one[2].drop(columns="time").equals(two[2].drop(columns="time"))
    print(
        f"  --jobs 1 {one[0]:.0f} s, --jobs 2 {two[0]:.0f} s  "
        f"{one[0] / two[0]:.2f}×; identical scores: {same}"
    )


def scale() -> None:
    """Time and peak memory of the whole command, as the data grows tenfold."""
    sizes = {
        "2 subjects, 120 trials a session": (2, 120),
        "10× the trials": (2, 1200),
        "10× the subjects": (20, 120),
    }
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            name: run_study(Path(folder, name), study_of(*size, 10)) for name, size in sizes.items()
        }
    base = next(iter(runs.values()))
    for name, (seconds, megabytes, scores) in runs.items():
        print(
            f"  {name:33} {seconds:4.0f} s {seconds / base[0]:4.1f}×; a fit "
            f"{scores['time'].median() / base[2]['time'].median():4.1f}×; "
            f"{megabytes:5.0f} MB {megabytes / base[1]:.2f}×"
        )


def seconds(*arguments: str) -> float:
    """Return the shortest of two runs of Python with these arguments."""
    run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
    return min(timeit.repeat(run, number=1, repeat=2))


def table_seconds(n_rows: int, n_columns: int) -> float:
    """Return the time in which a table of noise is read or refused."""

    def answer() -> None:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            read_trials(path, sfreq=250)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        np.savetxt(path, np.random.default_rng(0).normal(0, 9, (n_rows, n_columns)), "%.2f", ",")
        return min(timeit.repeat(answer, number=1, repeat=2))


def commands() -> None:
    """Time the commands that train nothing against importing braindecode, and wide tables."""
    reference = seconds("-c", "import braindecode")
    print(f"  import braindecode: {reference:.1f} s")
    with tempfile.TemporaryDirectory() as recordings, tempfile.TemporaryDirectory() as results:
        epochs = simulate_epochs(n_trials=120, ch_names=["C3", "Cz", "C4"], sfreq=250)
        for subject in range(9):
            epochs.save(Path(recordings, f"sub-{subject}_ses-1-epo.fif"), verbose="error")
        run_benchmark(load_study(epochs=1), results, progress=False)
        for command in (["list"], ["inspect", recordings], ["report", results]):
            share = seconds("-m", "braindecode_aug", *command) / reference
            print(f"  {command[0]}: {share:.2f} of that")
    for shape in ((8, 75_000), (8, 300_000), (32, 75_000)):
        print(f"  A table of {shape[0]} rows and {shape[1]} columns: {table_seconds(*shape):.1f} s")
