"""
Write your own transform
========================

Inherit from ``BaseTransform``, or from ``LearningTransform`` if there is something to learn. The
base class then sees to seeds, subjects, weights, mixed labels, fitting inside each fold, and saving.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import cross_val_score

from braindecode_aug import AugmentedEEGClassifier, LearningTransform, check_transform, viz
from braindecode_aug.datasets import simulate_epochs

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
epochs = simulate_epochs(subject=3, n_trials=60)
labels = epochs.events[:, 2]

# %%
# This one adds noise that has the spatial covariance of the trial's class. ``learn`` and
# ``rewrite`` see standardised trials and class indices, whatever the user's unit and labels.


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
# that lists each broken promise.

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
ClassNoise(probability=1.0, random_state=0).fit(epochs, labels).save(path)
noisy, _ = ClassNoise.load(path)(epochs, labels)
viz.plot_waveforms(epochs, noisy)
plt.show()
