"""
Write your own transform
========================

Every transform here inherits from ``BaseTransform``, which handles seeds, subjects, weights and
mixed labels. If yours has to be fitted to trials, use its subclass ``LearningTransform``, which
adds fitting inside each fold, and saving.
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
# Store each argument under its own name, draw from ``self.rng``, and change only the ``selected``
# trials. This one gives each channel a random gain.


class RandomGain(BaseTransform):
    def __init__(self, probability=0.5, std=0.1, random_state=None):
        super().__init__(probability, random_state)
        self.std = std

    def augment(self, batch, selected):
        gains = self.rng.lognormal(0, self.std, (*batch.X.shape[:2], 1))
        return batch.with_trials(batch.X * batch.send(gains), selected)


# %%
# This one learns: it adds noise that has the spatial covariance of the trial's class. ``learn``
# and ``rewrite`` see standardised trials and class indices, whatever the user's unit and labels.


class ClassNoise(LearningTransform):
    def __init__(self, probability=0.5, level=0.3, random_state=None):
        super().__init__(probability, random_state)
        self.level = level

    def learn(self, X, y, subjects):
        covariances = [np.cov(np.hstack(X[y == k])) for k in np.unique(y)]
        self.roots_ = np.linalg.cholesky(covariances + 1e-6 * np.eye(X.shape[1]))

    def rewrite(self, batch):
        white = batch.send(self.rng.standard_normal(batch.X.shape))
        noise = batch.send(self.roots_)[batch.y] @ white
        return batch.replace(X=batch.X + self.level * noise)


# %%
# ``check_transform`` runs the checks that the package's own transforms pass, and raises an error
# that lists each failed check.

check_transform(RandomGain())
check_transform(ClassNoise())

# %%
# Do they help? Give the benchmark a name for each. It fits a copy to each training part.

study = Study(
    augmentations=["none", "gain", "noise"],
    augmentation={"gain": {"std": 0.2}},
    data={"dataset": "simulated", "subjects": "1" if QUICK else None},
    training={"epochs": 1 if QUICK else 30, "batch_size": 32},
)
own = {"gain": RandomGain, "noise": ClassNoise}
print(run_benchmark(study, tempfile.mkdtemp(), transforms=own, progress=False).table())

# %%
# What it has learned is saved without pickle.

path = Path(tempfile.mkdtemp()) / "noise.npz"
fitted = ClassNoise(probability=1.0, random_state=0).fit(epochs, labels)
fitted.save(path)
noisy, _ = ClassNoise.load(path)(epochs, labels)
assert noisy.equal(fitted(epochs, labels)[0])
viz.plot_waveforms(epochs, noisy)
plt.show()
