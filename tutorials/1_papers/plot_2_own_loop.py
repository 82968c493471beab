"""
In a plain PyTorch loop
=======================

A transform needs one change to your loop: a loader that applies it. CropCat and sample dominance
need one more: a loss that takes mixed labels and weights.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
import torch
from braindecode.augmentation import AugmentedDataLoader
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery
from torch.utils.data import TensorDataset

from braindecode_aug import (
    CropCatTemporal,
    DominanceWeighting,
    GMMAugmentation,
    MixedCrossEntropyLoss,
    TrialLoader,
    viz,
)
from braindecode_aug.datasets import SimulatedMotorImagery
from braindecode_aug.models import MShallowConvNet

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()

# %%
# Split by session before anything else.

epochs, labels, metadata = MotorImagery(n_classes=len(dataset.event_id)).get_data(
    dataset, [3], return_epochs=True
)
classes, codes = np.unique(labels, return_inverse=True)
X, y = torch.tensor(epochs.get_data(units="uV"), dtype=torch.float32), torch.tensor(codes)
is_test = torch.tensor(metadata["session"].str.contains("test").to_numpy())
train_set = TensorDataset(X[~is_test], y[~is_test])

# %%
# ``MixedCrossEntropyLoss`` takes plain labels as ``CrossEntropyLoss`` does, and also what the
# loaders below yield in their place.


def train(loader):
    torch.manual_seed(0)
    model = MShallowConvNet(X.shape[1], len(classes), X.shape[2], sfreq=epochs.info["sfreq"])
    optimizer = torch.optim.AdamW(model.parameters(), lr=2e-3)
    criterion = MixedCrossEntropyLoss()
    for _ in range(2 if QUICK else 60):
        for trials, target in loader:
            optimizer.zero_grad()
            criterion(model(trials), target).backward()
            optimizer.step()
    return model.eval()


# %%
# CropCat pastes a stretch of another class's trial into each trial, and mixes the two labels. A
# transform that learns, such as the Gaussian mixture, is first fitted to the training set. Dominance
# needs our ``TrialLoader``, for which each pass is one epoch of the curriculum.

mixture = GMMAugmentation(random_state=0).fit(train_set)
scoring = {"n_epochs": 1 if QUICK else 50, "verbose": False}  # of its autoencoder
dominance = DominanceWeighting(ramp=(15, 45), scorer_options=scoring)
batches = {"batch_size": 32, "shuffle": True}
loaders = {
    "none": AugmentedDataLoader(train_set, [], **batches),
    "CropCat": AugmentedDataLoader(train_set, [CropCatTemporal(random_state=0)], **batches),
    "mixture": AugmentedDataLoader(train_set, [mixture], **batches),
    "dominance": TrialLoader(train_set, weighting=dominance, **batches),
}
models = {name: train(loader) for name, loader in loaders.items()}
probabilities = {name: model(X[is_test]).softmax(1).detach() for name, model in models.items()}
for name, p in probabilities.items():
    accuracy = (p.argmax(1) == y[is_test]).float().mean()
    print(f"{dataset.code}, {name}: {accuracy:.1%}")
    assert QUICK or accuracy > 1 / len(classes)

# %%
# One subject and one seed cannot tell whether any helped; the benchmark can. CropCat's paper also
# claims less overconfidence, which would bring the curve up towards the diagonal.

viz.plot_reliability(y[is_test], {name: probabilities[name] for name in ("none", "CropCat")})

# %%
# ``lam`` is the share of a trial's samples that were kept. Grad-CAM shows when the network finds
# evidence for each class in a mixed trial.

mixed, (_, _, lam) = CropCatTemporal(max_ratio=0.5, random_state=0)(X[is_test], y[is_test])
assert torch.allclose((mixed == X[is_test]).all(dim=1).float().mean(dim=1), lam)
row = lam.argmin()
viz.plot_grad_cam(models["CropCat"], X[is_test][row], mixed[row], info=epochs.info)
plt.show()
