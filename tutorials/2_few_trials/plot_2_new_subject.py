"""
Transfer learning from other subjects
=====================================

Suppose that you have 20 labelled trials from a new (target) subject, and recordings from other
(source) subjects. ``Decoder`` can pre-train on the source subjects and fine-tune on the target
subject. You can share the pre-trained decoder without sharing any trials.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

from braindecode_aug import Decoder, read_trials

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = "simulated"  # or "BNCI2014_004"

# %%
# The source subjects must not include the target subject. When a decoder is fitted to several
# subjects, it whitens each of their sessions separately. The saved file contains the network
# weights and mean covariance matrices, but no trials.

source_epochs = read_trials(dataset, subjects="1,2,4-6", resample=80)
path = Path(tempfile.mkdtemp()) / "pretrained.npz"
pretraining = {"use": "pretrain", "n_steps": 2 if QUICK else 800}
Decoder(augmentation=pretraining, random_state=0).fit(source_epochs).save(path)

# %%
# We fine-tune on the target subject's first 20 trials, and test on a later session. The package
# calls source subjects *donors*: ``Decoder(donors=source_epochs)`` would pre-train and fine-tune in
# a single call to ``fit``.

epochs = read_trials(dataset, subjects="3")
is_test = epochs.metadata["session"].str.contains("test").to_numpy()
train, test = epochs[~is_test][:20], epochs[is_test]

settings = {"steps": 5 if QUICK else None, "calibrate": False, "random_state": 0}
baseline_accuracy = Decoder(augmentation="none", **settings).fit(train).score(test)
decoder = Decoder(pretrained=path, **settings).fit(train)
print(f"Dataset {dataset}, trained on the target subject only: {baseline_accuracy:.1%}")
print(f"Pre-trained and fine-tuned: {decoder.score(test):.1%}")
assert QUICK or decoder.score(test) > baseline_accuracy

# %%
# Online alignment compensates for signal drift during a session: it updates the whitening with each
# incoming trial, without using the label. Call ``reset`` at the start of each session.

decoder.set_params(alignment="online").reset()
is_correct = [decoder.score(test[i]) for i in range(len(test))]
print(f"With online alignment: {np.mean(is_correct):.1%}")
