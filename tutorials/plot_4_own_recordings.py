"""
Your own recordings
===================

Save each session as an MNE epochs file whose name gives the subject and the session, and point
the benchmark at the folder. A BIDS folder works as it is.
"""

import os
import tempfile
from pathlib import Path

from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery

from braindecode_aug.benchmark import load_study, run_benchmark
from braindecode_aug.datasets import EpochsFolder, SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()

# %%
# These files stand in for yours. Event names become the classes. Sessions with "test" in their
# name are held out; without any, each session is cross-validated.

folder = Path(tempfile.mkdtemp())
unfiltered = MotorImagery(n_classes=len(dataset.event_id), fmin=None, fmax=None)
for subject in dataset.subject_list[: 1 if QUICK else 5]:
    epochs, _, metadata = unfiltered.get_data(dataset, [subject], return_epochs=True)
    epochs.event_id = {
        name: code for name, code in dataset.event_id.items() if code in epochs.events[:, 2]
    }
    for session, rows in metadata.groupby("session").indices.items():
        part = epochs[rows]
        if subject == 1:
            part.info["bads"] = part.ch_names[-1:]
        part.save(folder / f"sub-{subject:02d}_ses-{session}-epo.fif")

# %%
# Files need not agree in every detail. What had to change to make them alike is listed.

recordings = EpochsFolder(folder)
print(recordings.subject_list, recordings.event_id, *recordings.notices, sep="\n")

# %%
# From a shell this is ``braindecode-aug benchmark --dataset FOLDER --models csp-lda,m-shallow
# --augmentations none,segment-recombination --epochs 40``.

study = load_study(
    dataset=folder,
    models="csp-lda,m-shallow",
    augmentations="none,segment-recombination",
    epochs=1 if QUICK else 40,
)
print(f"The files hold trials of {dataset.code}.")
print(run_benchmark(study, folder / "results", progress=False).table())
