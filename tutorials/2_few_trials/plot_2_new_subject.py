"""
Borrow from other people
========================

A new person has 20 labelled trials, and you have other people's recordings. ``Decoder`` can train
on those, recoloured to look like this person's. ``SubjectAdapter`` is pre-trained on them once, and
then needs a few seconds for each new person, and none of the others' data.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery

from braindecode_aug import Decoder, SubjectAdapter
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery(n_trials=24 if QUICK else 120)  # or BNCI2014_004()
paradigm, target = MotorImagery(n_classes=len(dataset.event_id)), 3

# %%
# The others must not include the new person. Pre-train the adapter on them, and save it.

subjects = [subject for subject in dataset.subject_list if subject != target]
others, y_others, metadata = paradigm.get_data(dataset, subjects, return_epochs=True)
is_of = [(metadata["subject"] == subject).to_numpy() for subject in subjects]
donors = [(others[rows], y_others[rows]) for rows in is_of]
adapter = SubjectAdapter(n_steps=2 if QUICK else 500, random_state=0)
adapter.fit(others, y_others, subjects=metadata["subject"], sessions=metadata["session"])
path = Path(tempfile.mkdtemp()) / "pretrained.npz"
adapter.save(path)

# %%
# The new person records ten trials of each class. We test on a later session.

epochs, y, metadata = paradigm.get_data(dataset, [target], return_epochs=True)
is_test = metadata["session"].str.contains("test").to_numpy()
rows = np.sort(
    np.concatenate([np.flatnonzero((y == label) & ~is_test)[:10] for label in np.unique(y)])
)
few, y_few, test, y_test = epochs[rows], y[rows], epochs[is_test], y[is_test]

budget = {"steps": 5 if QUICK else None, "calibrate": False, "random_state": 0}
alone = Decoder(augmentation="none", **budget).fit(few, y_few).score(test, y_test)
with_donors = Decoder(donors=donors, **budget).fit(few, y_few).score(test, y_test)
print(f"{dataset.code}, a network on those trials: {alone:.1%}")
print(f"the decoder with donors: {with_donors:.1%}")

adapter = SubjectAdapter.load(path).calibrate(few, y_few)
adapted = adapter.score(test, y_test)
print(f"the adapter: {adapted:.1%}")
assert QUICK or min(adapted, with_donors) > alone

# %%
# In a live session, online alignment follows the drift of the signal, from each unlabelled trial
# as it comes. Reset it when a session begins.

adapter.set_params(alignment="online").reset()
predictions = [adapter.predict(test[i])[0] for i in range(len(test))]
print(f"with online alignment: {np.mean(predictions == y_test):.1%}")
