"""
Check for confounds with control analyses
=========================================

A decoder exploits any difference between the classes, including artefacts that have nothing to do
with motor imagery. Here we simulate a subject who also looks towards the cued side, and detect this
confound with the control analyses.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from braindecode_aug import Decoder, read_trials, viz
from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.datasets import simulate_epochs

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
folder = Path(tempfile.mkdtemp())
channels = [
    "F7",
    "Fz",
    "F8",
    "FC3",
    "FC4",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "CP3",
    "CP4",
    "P3",
    "Pz",
    "P4",
    "O1",
    "O2",
]
epochs = simulate_epochs(subject=3, n_trials=120, ch_names=channels)

# %%
# A horizontal eye movement shifts the potentials at F7 and F8 in opposite directions, for as long
# as the gaze is held.

X, side = epochs.get_data(), np.where(epochs.events[:, 2] == 1, 1, -1)
eog = 30e-6 * side[:, None] * ((epochs.times > 0.3) & (epochs.times < 2))
X[:, channels.index("F7")] += eog
X[:, channels.index("F8")] -= eog
recording = folder / "me-epo.fif"
mne.EpochsArray(X, epochs.info, epochs.events, 0, epochs.event_id).save(recording)

# %%
# Control analyses
# ----------------
# Each control analysis trains and tests a fast linear classifier on a restricted input, such as one
# scalp region, frequency band or time window. It uses the same train/test splits as the study. On
# the command line, add ``--controls``.

study = Study(
    models=["csp-lda"], augmentations=["none"], data={"dataset": str(recording)}, controls=True
)
results = run_benchmark(study, folder / "results", progress=False)
controls = results.controls()
print(controls.round(2).to_string(index=False))
print("Skipped controls:", controls.attrs["left_out"])
assert controls.set_index("control")["above_chance"][["sensorimotor", "frontal-slow"]].all()

# %%
# The control ``frontal-slow``, which uses the frontal channels below 4 Hz, scores above chance
# level: the eye movements predict the class. However, its ``within_study`` entry is false, because
# that band lies outside the study's 8–32 Hz pass band. The study's filter removes most of the
# artefact, but a model trained on the unfiltered signal could exploit it.
#
# Activation patterns
# -------------------
# The control analyses show which class information the recording contains. Activation patterns show
# how band power covaries with the output of one fitted decoder. Compared with right-hand imagery,
# left-hand imagery should have lower power over the right hemisphere (C4) and higher power over the
# left hemisphere (C3).

trials = read_trials(recording, fmin=0, fmax=0)
decoder = Decoder(steps=5 if QUICK else None, calibrate=False, random_state=0).fit(trials[:40])
viz.plot_patterns(decoder, trials[40:])
plt.show()
