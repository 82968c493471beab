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
from sklearn.model_selection import cross_val_score

from braindecode_aug import (
    AugmentedEEGClassifier,
    BaseTransform,
    LearningTransform,
    check_transform,
    viz,
)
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
# The classifier fits a copy to the training part of each fold. One simulated subject cannot tell
# whether it helps: for that, pass it to ``run_benchmark`` as ``transforms={"noise": ClassNoise}``.

classifier = AugmentedEEGClassifier(
    "MShallowConvNet", [ClassNoise()], random_state=0, max_epochs=1 if QUICK else 40, verbose=0
)
print(cross_val_score(classifier, epochs, labels, cv=3))

# %%
# What it has learned is saved without pickle.

path = Path(tempfile.mkdtemp()) / "noise.npz"
fitted = ClassNoise(probability=1.0, random_state=0).fit(epochs, labels)
fitted.save(path)
noisy, _ = ClassNoise.load(path)(epochs, labels)
assert noisy.equal(fitted(epochs, labels)[0])
viz.plot_waveforms(epochs, noisy)
plt.show()
