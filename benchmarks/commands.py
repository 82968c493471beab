"""Time the commands that train nothing against importing braindecode, and wide and long tables.

python benchmarks/commands.py RECORDINGS RESULTS
"""

import argparse
import subprocess
import sys
import tempfile
import timeit
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from braindecode_aug import read_trials


def seconds(*arguments: str) -> float:
    """Return the shortest of three runs of Python with these arguments."""
    run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
    return min(timeit.repeat(run, number=1, repeat=3))


def table_seconds(n_rows: int, n_columns: int) -> float:
    """Return the time in which a table of noise is read or refused."""

    def answer() -> None:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            read_trials(path, sfreq=250)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        np.savetxt(path, np.random.default_rng(0).normal(0, 9, (n_rows, n_columns)), "%.2f", ",")
        return min(timeit.repeat(answer, number=1, repeat=2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", help="a folder for inspect")
    parser.add_argument("results", help="a result folder for report")
    given = parser.parse_args()
    reference = seconds("-c", "import braindecode")
    print(f"import braindecode: {reference:.1f} s")
    for command in (["list"], ["inspect", given.recordings], ["report", given.results]):
        print(f"{command[0]}: {seconds('-m', 'braindecode_aug', *command) / reference:.2f} of that")
    for shape in ((8, 75_000), (8, 300_000), (32, 75_000), (75_000, 8), (300_000, 8), (75_000, 32)):
        print(f"table of {shape[0]} rows and {shape[1]} columns: {table_seconds(*shape):.1f} s")
