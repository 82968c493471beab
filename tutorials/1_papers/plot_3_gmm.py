"""
Gaussian-mixture microstates
============================

``GMMAugmentation`` describes each class by a few scalp patterns, and replaces one channel of a
trial with its reconstruction from them. The plots here work for any transform.
"""

import os

import matplotlib.pyplot as plt
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery

from braindecode_aug import GMMAugmentation, fidelity_table, viz
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery(n_trials=20 if QUICK else 120)  # or BNCI2014_004()

epochs, y, metadata = MotorImagery(n_classes=len(dataset.event_id)).get_data(
    dataset, [3], return_epochs=True
)
is_test = metadata["session"].str.contains("test").to_numpy()
train, y_train, test, y_test = epochs[~is_test], y[~is_test], epochs[is_test], y[is_test]

# %%
# Fit it to the training trials only.

gmm = GMMAugmentation(probability=1.0, random_state=0).fit(train, y_train)
print(f"{gmm.exchanged_share_:.0%} of the time points are exchanged between two trials.")
viz.plot_microstates(gmm)

# %%
# The reconstruction jumps between microstates, which puts power outside the filtered band.

viz.plot_augmentation(train, gmm, y_train)
plt.show()

# %%
# All but one channel of a new trial are those of a training trial, so it is nearly a copy.

fidelity = fidelity_table(train, y_train, gmm.sample(y_train), y_train, test, y_test)
print(fidelity.round(2))
assert fidelity.loc["nearest_real_mean", "generated"] > 0.8
