"""
From your own transform to a paper
==================================

A reviewer will ask for more than a table of scores: whether the baseline was trained adequately,
which trials were misclassified, what the exact methods were, and how to reproduce the results. The
benchmark's output folder contains all of this. This tutorial uses simulated EEG, so its results say
nothing about real recordings.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from braindecode_aug import BaseTransform
from braindecode_aug.benchmark import Study, run_benchmark

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
folder = Path(tempfile.mkdtemp())


class RandomGain(BaseTransform):
    def __init__(self, probability=0.5, std=0.1, random_state=None):
        super().__init__(probability, random_state)
        self.std = std

    def augment(self, batch, selected):
        gains = self.rng.lognormal(0, self.std, (*batch.X.shape[:2], 1))
        return batch.with_trials(batch.X * batch.send(gains), selected)


# %%
# The results table
# -----------------
# Train each network with settings that suit it. Otherwise, an improvement from augmentation may
# only compensate for a poorly trained baseline. Here EEGNet gets a higher learning rate. A fifth of
# each training set is held out for validation.

study = Study(
    models=["m-shallow", "eegnet"],
    augmentations=["none", "gain"],
    data={"dataset": "simulated", "subjects": "1" if QUICK else "1-5"},
    preprocessing={"resample": 80},
    training={"epochs": 2 if QUICK else 25, "batch_size": 32, "validation": 0.2},
    model={"eegnet": {"training": {"lr": 0.01}}},
    keep_models=True,
)
transforms = {"gain": RandomGain(std=0.2)}
results = run_benchmark(study, folder / "first", transforms=transforms, progress=False)
print(results.table())

# %%
# Learning curves
# ---------------
# A training loss that stays high indicates underfitting. A validation loss that rises while the
# training loss falls indicates overfitting. The test trials are never evaluated during training.

curves = results.history().groupby(["model", "augmentation", "epoch"])
losses = curves[["train_loss", "valid_loss"]].mean()
_, grid = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for axes, model in zip(grid, study.models, strict=True):
    losses.loc[model].unstack("augmentation").plot(
        ax=axes, title=model, ylabel="Loss", style=["C0-", "C1-", "C0--", "C1--"]
    )
    axes.get_legend().set_title("Loss, augmentation")
plt.show()

# %%
# Per-trial predictions and fitted models
# ---------------------------------------
# ``predictions`` returns the prediction for each test trial, from which we compute a confusion
# matrix. Because the study sets ``keep_models=True``, ``load_model`` can load any fitted decoder.

predictions = results.predictions().query("model == 'eegnet' and augmentation == 'gain'")
print(pd.crosstab(predictions["label"], predictions["predicted"]))
decoder = results.load_model(subject=1, model="eegnet", augmentation="gain")
print(f"Subject 1's decoder uses the channels {', '.join(decoder.ch_names_)}.")

# %%
# The methods paragraph
# ---------------------
# The benchmark generates a methods paragraph from the settings of the run. Its citations use
# Pandoc's syntax, and refer to the entries in ``references.bib``.

print((results.folder / "methods.md").read_text(encoding="utf-8"))

# %%
# Reproducing the results
# -----------------------
# ``study.toml`` records every setting, and ``braindecode-aug benchmark FOLDER/study.toml`` repeats
# the run. A study file cannot execute code, so if the study uses a custom transform, the folder
# also contains a short script, ``rerun.py``. The script imports the transform if it is defined in
# an importable module. Otherwise, a comment marks where to add its definition.

print((results.folder / "rerun.py").read_text(encoding="utf-8"))
rerun = run_benchmark(
    results.folder / "study.toml", folder / "again", transforms=transforms, progress=False
)
assert rerun.scores["score"].equals(results.scores["score"])
