"""
Generate trials with CS-GAN
===========================

CS-GAN (common spatial GAN) trains one generator for each class. We fit this package's compact
architecture to 25 trials per class, save it, evaluate the generated trials, and train a classifier
on them. The architecture from the paper, ``architecture="paper"``, has the same interface. It takes
half an hour or more to fit, and accepts only trials of 1,000 samples on 22 or 3 channels.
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
train_indices = np.sort(
    np.concatenate([np.flatnonzero((y == label) & ~is_test)[:25] for label in np.unique(y)])
)
train, y_train = epochs[train_indices], y[train_indices]
test, y_test = epochs[is_test], y[is_test]

gan = CSGANAugmentation(n_steps=2 if QUICK else None, verbose=False, random_state=0)
gan.fit(train, y_train)
gan.losses_.loc[gan.classes_[0]].plot(subplots=True, figsize=(7, 5), color="#0072B2")

# %%
# The saved file contains the generator's weights, but none of the training trials.

path = Path(tempfile.mkdtemp()) / "subject-3.npz"
gan.save(path)
y_generated = np.repeat(gan.classes_, 20 if QUICK else 200)
X_generated = CSGANAugmentation.load(path).sample(y_generated)

# %%
# Generated trials should resemble real trials without copying them. ``fidelity_table`` measures
# both properties, and its column ``real`` gives the same metrics for held-out real trials as a
# reference. Use the test trials only once, when the generator is final, and never to tune
# hyperparameters.

fidelity = fidelity_table(train, y_train, X_generated, y_generated, test, y_test)
print(fidelity.round(2))
assert fidelity.loc["spectral_distance_db", "generated"] < 3  # The spectra are realistic.
assert fidelity.loc["nearest_real_max", "generated"] < 0.8  # No trial is a copy.
viz.plot_class_means(train, gan.sample(y_train), y_train)
viz.plot_spectra(train, X_generated)
viz.plot_covariances(train, X_generated)
plt.show()

# %%
# Train one classifier on the real trials only, and another on the real and generated trials
# together. Then compare their test accuracies.

augmented = np.concatenate([train.get_data(), X_generated]), np.concatenate([y_train, y_generated])
for name, data in (("real", (train.get_data(), y_train)), ("real and generated", augmented)):
    classifier = AugmentedEEGClassifier(
        "MShallowConvNet",
        random_state=0,
        max_epochs=1 if QUICK else 40,
        train_split=None,
        verbose=0,
    )
    print(f"{dataset.code}, {name}: {classifier.fit(*data).score(test.get_data(), y_test):.1%}")
