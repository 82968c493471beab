"""
In a plain PyTorch loop
=======================

To use a transform in your own training loop, replace the data loader with one that applies it.
CropCat and sample-dominance weighting need a second change: a loss function that accepts mixed
labels and sample weights.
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
# Split the data into training and test sessions before fitting or augmenting anything.

epochs, labels, metadata = MotorImagery(n_classes=len(dataset.event_id)).get_data(
    dataset, [3], return_epochs=True
)
classes, class_indices = np.unique(labels, return_inverse=True)
X = torch.tensor(epochs.get_data(units="uV"), dtype=torch.float32)
y = torch.tensor(class_indices)
is_test = torch.tensor(metadata["session"].str.contains("test").to_numpy())
train_set = TensorDataset(X[~is_test], y[~is_test])

# %%
# ``MixedCrossEntropyLoss`` accepts class indices, as ``CrossEntropyLoss`` does. It also accepts the
# mixed labels and sample weights that the loaders below yield as targets.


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
# CropCat replaces a time segment of each trial with the same segment from a trial of another class,
# and mixes the two labels. A transform with learned parameters, such as ``GMMAugmentation``, must
# first be fitted to the training set.
#
# Sample-dominance weighting follows a curriculum: atypical trials start with a low loss weight,
# which rises to 1 during training. It needs this package's ``TrialLoader``, which advances the
# curriculum by one epoch on each pass over the data.

gmm = GMMAugmentation(random_state=0).fit(train_set)
# These options are for the autoencoder that scores the trials.
scorer_options = {"n_epochs": 1 if QUICK else 50, "verbose": False}
dominance = DominanceWeighting(ramp=(15, 45), scorer_options=scorer_options)
loader_options = {"batch_size": 32, "shuffle": True}
loaders = {
    "none": AugmentedDataLoader(train_set, [], **loader_options),
    "CropCat": AugmentedDataLoader(train_set, [CropCatTemporal(random_state=0)], **loader_options),
    "GMM": AugmentedDataLoader(train_set, [gmm], **loader_options),
    "dominance": TrialLoader(train_set, weighting=dominance, **loader_options),
}
models = {name: train(loader) for name, loader in loaders.items()}
probabilities = {name: model(X[is_test]).softmax(1).detach() for name, model in models.items()}
for name, proba in probabilities.items():
    accuracy = (proba.argmax(1) == y[is_test]).float().mean()
    print(f"{dataset.code}, {name}: accuracy {accuracy:.1%}")
    assert QUICK or accuracy > 1 / len(classes)

# %%
# One subject and one seed are not enough to show whether a method helps; use the benchmark for
# that. The CropCat paper also claims that the method reduces overconfidence. In the reliability
# diagram below, that would move the curve up towards the diagonal.

viz.plot_reliability(y[is_test], {name: probabilities[name] for name in ("none", "CropCat")})

# %%
# ``lam`` is the weight of the original label, and equals the fraction of the trial's time samples
# that were kept. Grad-CAM shows at which times the network finds evidence for each class in a mixed
# trial.

mixed, (_, _, lam) = CropCatTemporal(max_ratio=0.5, random_state=0)(X[is_test], y[is_test])
assert torch.allclose((mixed == X[is_test]).all(dim=1).float().mean(dim=1), lam)
most_mixed = lam.argmin()
viz.plot_grad_cam(models["CropCat"], X[is_test][most_mixed], mixed[most_mixed], info=epochs.info)
plt.show()
