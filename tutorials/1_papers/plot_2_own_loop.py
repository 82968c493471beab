"""
CropCat in your own training loop
=================================

CropCat pastes a stretch of another class's trial into each trial, and mixes the two labels by
the share pasted. It needs two changes to a PyTorch loop: braindecode's loader, and a loss that
takes mixed labels.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
import torch
from braindecode.augmentation import AugmentedDataLoader
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery
from torch.utils.data import TensorDataset

from braindecode_aug import CropCatTemporal, MixedCrossEntropyLoss, viz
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

# %%
# Train with and without CropCat, from the same initial weights. With it, the loader yields
# ``(y_a, y_b, lam)`` in place of the labels; the loss takes either.


def train(transforms):
    torch.manual_seed(0)
    model = MShallowConvNet(X.shape[1], len(classes), X.shape[2], sfreq=epochs.info["sfreq"])
    optimizer = torch.optim.AdamW(model.parameters(), lr=2e-3)
    train_set = TensorDataset(X[~is_test], y[~is_test])
    loader = AugmentedDataLoader(train_set, transforms, batch_size=32, shuffle=True)
    criterion = MixedCrossEntropyLoss()
    for _ in range(2 if QUICK else 60):
        for trials, target in loader:
            optimizer.zero_grad()
            criterion(model(trials), target).backward()
            optimizer.step()
    return model.eval()


models = {"none": train([]), "CropCat": train([CropCatTemporal(random_state=0)])}
probabilities = {name: model(X[is_test]).softmax(1).detach() for name, model in models.items()}
for name, p in probabilities.items():
    accuracy = (p.argmax(1) == y[is_test]).float().mean()
    print(f"{dataset.code}, {name}: {accuracy:.1%}")
    assert QUICK or accuracy > 1 / len(classes)

# %%
# One subject and one seed cannot tell whether it helped; the benchmark can. The paper also
# claims less overconfidence, which would bring the curve up towards the diagonal.

viz.plot_reliability(y[is_test], probabilities)

# %%
# ``lam`` is the share of a trial's samples that were kept. Grad-CAM shows when the network finds
# evidence for each class in a mixed trial.

mixed, (_, _, lam) = CropCatTemporal(max_ratio=0.5, random_state=0)(X[is_test], y[is_test])
assert torch.allclose((mixed == X[is_test]).all(dim=1).float().mean(dim=1), lam)
row = lam.argmin()
viz.plot_grad_cam(models["CropCat"], X[is_test][row], mixed[row], info=epochs.info)
plt.show()
