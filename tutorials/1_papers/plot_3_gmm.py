"""
Gaussian-mixture microstates
============================

``GMMAugmentation`` fits a Gaussian mixture model (GMM) to the scalp topographies of each class, and
treats its components as microstates. It augments a trial by replacing one channel with its
reconstruction from those microstates. The plot of the augmented trials and the fidelity table shown
here work for any transform.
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
# Fit the transform to the training trials only. Before the reconstruction, a trial exchanges its
# microstate features with a training trial of the same class, at the time points where the two are
# strongly correlated.

gmm = GMMAugmentation(probability=1.0, random_state=0).fit(train, y_train)
print(f"Two trials exchange features at {gmm.exchanged_share_:.0%} of the time points.")
viz.plot_microstates(gmm)

# %%
# The reconstructed channel switches abruptly between microstates, which adds power outside the pass
# band of the filtered data.

viz.plot_augmentation(train, gmm, y_train)
plt.show()

# %%
# A generated trial differs from a training trial in only one channel, so it is nearly a copy. The
# row ``nearest_real_mean`` shows this: it is the mean absolute correlation between a generated
# trial and the most similar training trial.

fidelity = fidelity_table(train, y_train, gmm.sample(y_train), y_train, test, y_test)
print(fidelity.round(2))
assert fidelity.loc["nearest_real_mean", "generated"] > 0.8
