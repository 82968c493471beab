"""
Your own recordings
===================

The package reads recordings as your acquisition software saved them: EDF, BDF, GDF, BrainVision,
EEGLAB, FIF and XDF files, as well as tables and arrays. It reports every property of the data that
it had to guess.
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
# We simulate files in place of yours. Each session is one CSV file, with the EEG in microvolts and
# a column that has an event marker at each cue.

folder, n_trials = Path(tempfile.mkdtemp(), "recordings"), 12 if QUICK else 60
(folder / "ann").mkdir(parents=True)
for session, day in enumerate(["monday", "tuesday-test"]):
    epochs = simulate_epochs(subject=3, session=session, n_trials=n_trials)
    table = pd.DataFrame(np.hstack(epochs.get_data(units="uV")).T, columns=epochs.ch_names)
    table["Marker"] = 0
    table.loc[epochs.events[:, 0], "Marker"] = epochs.events[:, 2]
    table.to_csv(folder / "ann" / f"{day}.csv", index=False, float_format="%.2f")

# %%
# These files do not specify the class of each marker, the sampling rate or the subject, so we pass
# ``events``, ``sfreq`` and a path ``pattern``. On the command line,
# ``braindecode-aug inspect FOLDER`` reports which information is missing, and accepts the same
# settings as ``--events``, ``--sfreq`` and ``--pattern``.

read_options = {"events": "left=1,right=2", "sfreq": 125, "pattern": "{subject}/{session}.csv"}
epochs = read_trials(folder, **read_options)
print(epochs, epochs.metadata.value_counts(), sep="\n")
assert len(epochs) == 2 * n_trials
assert list(epochs.event_id) == ["left", "right"]

# %%
# A *study* is the configuration of a benchmark. The built-in study ``first-look`` shows whether the
# classes can be decoded above chance level, and whether augmentation helps. The session with "test"
# in its name is held out as the test set.

study = load_study("first-look", dataset=folder, epochs=1 if QUICK else None, **read_options)
print("These trials are simulated.")
results = run_benchmark(study, folder.parent / "results", progress=False)
print(results.table())
assert results.scores["session"].str.contains("test").all()
