"""
Write your own transform
========================

Every transform in this package inherits from ``BaseTransform``, which handles random seeds, subject
identifiers, sample weights and mixed labels. If your transform must be fitted to data, inherit from
its subclass ``LearningTransform``, which adds saving and is refitted to the training trials of each
fold.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from braindecode_aug import (
    BaseTransform,
    LearningTransform,
    check_transform,
    viz,
)
from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.datasets import simulate_epochs

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
epochs = simulate_epochs(subject=3, n_trials=60)
labels = epochs.events[:, 2]

# %%
# Store each constructor argument in an attribute of the same name, draw random numbers from
# ``self.rng``, and modify only the ``selected`` trials. ``batch.send`` converts an array to a
# tensor on the batch's device. This first transform multiplies each channel by a random gain.


class RandomGain(BaseTransform):
    def __init__(self, probability=0.5, std=0.1, random_state=None):
        super().__init__(probability, random_state)
        self.std = std

    def augment(self, batch, selected):
        gains = self.rng.lognormal(0, self.std, (*batch.X.shape[:2], 1))
        return batch.with_trials(batch.X * batch.send(gains), selected)


# %%
# The second transform must be fitted: it adds Gaussian noise with the spatial covariance of the
# trial's class. ``learn`` estimates the parameters, and ``rewrite`` augments a batch. Both receive
# standardised trials and class indices, regardless of the unit and labels of the user's data.


class ClassNoise(LearningTransform):
    def __init__(self, probability=0.5, level=0.3, random_state=None):
        super().__init__(probability, random_state)
        self.level = level

    def learn(self, X, y, subjects):
        covariances = [np.cov(np.hstack(X[y == k])) for k in np.unique(y)]
        self.cholesky_factors_ = np.linalg.cholesky(covariances + 1e-6 * np.eye(X.shape[1]))

    def rewrite(self, batch):
        white_noise = batch.send(self.rng.standard_normal(batch.X.shape))
        noise = batch.send(self.cholesky_factors_)[batch.y] @ white_noise
        return batch.replace(X=batch.X + self.level * noise)


# %%
# ``check_transform`` runs the same checks that the built-in transforms must pass. If any fail, it
# raises an error that lists them.

check_transform(RandomGain())
check_transform(ClassNoise())

# %%
# To measure whether the transforms improve accuracy, pass them to the benchmark under the names
# that the study uses. The benchmark fits a separate copy to each training set.

study = Study(
    augmentations=["none", "gain", "noise"],
    augmentation={"gain": {"std": 0.2}},
    data={"dataset": "simulated", "subjects": "1" if QUICK else None},
    training={"epochs": 1 if QUICK else 30, "batch_size": 32},
)
transforms = {"gain": RandomGain, "noise": ClassNoise}
print(run_benchmark(study, tempfile.mkdtemp(), transforms=transforms, progress=False).table())

# %%
# A fitted transform can be saved and loaded. The file format does not use pickle.

path = Path(tempfile.mkdtemp()) / "noise.npz"
fitted = ClassNoise(probability=1.0, random_state=0).fit(epochs, labels)
fitted.save(path)
noisy, _ = ClassNoise.load(path)(epochs, labels)
assert noisy.equal(fitted(epochs, labels)[0])
viz.plot_waveforms(epochs, noisy)
plt.show()
