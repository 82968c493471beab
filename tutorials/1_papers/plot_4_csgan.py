"""
Generate trials with CS-GAN
===========================

We fit the compact generator to 25 trials per class, save it, check its trials, and train on them.
The paper's own, ``architecture="paper"``, is used in the same way but takes half an hour or more.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery

from braindecode_aug import AugmentedEEGClassifier, CSGANAugmentation, fidelity_table, viz
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()

epochs, y, metadata = MotorImagery(n_classes=len(dataset.event_id)).get_data(
    dataset, [3], return_epochs=True
)
is_test = metadata["session"].str.contains("test").to_numpy()
rows = np.sort(
    np.concatenate([np.flatnonzero((y == label) & ~is_test)[:25] for label in np.unique(y)])
)
few, y_few, test, y_test = epochs[rows], y[rows], epochs[is_test], y[is_test]

gan = CSGANAugmentation(n_steps=2 if QUICK else None, verbose=False, random_state=0).fit(few, y_few)
gan.losses_.loc[gan.classes_[0]].plot(subplots=True, figsize=(7, 5), color="#0072B2")

# %%
# A saved generator holds weights, and none of the trials.

path = Path(tempfile.mkdtemp()) / "subject-3.npz"
gan.save(path)
y_new = np.repeat(gan.classes_, 20 if QUICK else 200)
X_new = CSGANAugmentation.load(path).sample(y_new)

# %%
# Are its trials like real ones, and yet new? The column ``real`` gives the same figures for held-out
# real trials. Look at test trials once, when the generator is final, and never to choose settings.

fidelity = fidelity_table(few, y_few, X_new, y_new, test, y_test)
print(fidelity.round(2))
assert fidelity.loc["spectral_distance_db", "generated"] < 3  # like real trials
assert fidelity.loc["nearest_real_max", "generated"] < 0.8  # but no copies
viz.plot_class_means(few, gan.sample(y_few), y_few)
viz.plot_spectra(few, X_new)
viz.plot_covariances(few, X_new)
plt.show()

# %%
# Train on the real trials, and on those with the generated ones.

both = np.concatenate([few.get_data(), X_new]), np.concatenate([y_few, y_new])
for name, data in (("real", (few.get_data(), y_few)), ("real and generated", both)):
    classifier = AugmentedEEGClassifier(
        "MShallowConvNet",
        random_state=0,
        max_epochs=1 if QUICK else 40,
        train_split=None,
        verbose=0,
    )
    print(f"{dataset.code}, {name}: {classifier.fit(*data).score(test.get_data(), y_test):.1%}")
