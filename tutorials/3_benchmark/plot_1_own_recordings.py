"""
Your own recordings
===================

Point the package at the files as your software saved them. It reads EDF, BDF, GDF, BrainVision,
EEGLAB, FIF, XDF, tables and arrays, and says what it had to guess.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from braindecode_aug import read_trials
from braindecode_aug.benchmark import load_study, run_benchmark
from braindecode_aug.datasets import simulate_epochs

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))

# %%
# These simulated files stand in for yours: a table a day, in microvolts, with a marker at each cue.

folder, n_trials = Path(tempfile.mkdtemp(), "recordings"), 12 if QUICK else 60
(folder / "ann").mkdir(parents=True)
for session, day in enumerate(["monday", "tuesday-test"]):
    epochs = simulate_epochs(subject=3, session=session, n_trials=n_trials)
    table = pd.DataFrame(np.hstack(epochs.get_data(units="uV")).T, columns=epochs.ch_names)
    table["Marker"] = 0
    table.loc[epochs.events[:, 0], "Marker"] = epochs.events[:, 2]
    table.to_csv(folder / "ann" / f"{day}.csv", index=False, float_format="%.2f")

# %%
# The files do not say what the markers mean, nor their rate, nor whose they are. From a shell,
# ``braindecode-aug inspect FOLDER`` asks for what it needs, and takes the same three as flags.

facts = {"events": "left=1,right=2", "sfreq": 125, "pattern": "{subject}/{session}.csv"}
epochs = read_trials(folder, **facts)
print(epochs, epochs.metadata.value_counts(), sep="\n")
assert len(epochs) == 2 * n_trials
assert list(epochs.event_id) == ["left", "right"]

# %%
# The study ``first-look`` shows whether anything is decoded, and whether augmentation helps. The
# session with "test" in its name is held out.

study = load_study("first-look", dataset=folder, epochs=1 if QUICK else None, **facts)
print("These trials are simulated.")
results = run_benchmark(study, folder.parent / "results", progress=False)
print(results.table())
assert results.scores["session"].str.contains("test").all()
