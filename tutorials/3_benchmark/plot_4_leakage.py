"""
Augmenting before the split inflates accuracy
=============================================

An augmented trial is nearly its original. If the two land on different sides of a split, a model
is tested on what it has memorised. We measure this with shuffled labels, where the true
accuracy is known: chance.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import LeftRightImagery
from sklearn.model_selection import StratifiedKFold, cross_val_score

from braindecode_aug import AugmentedEEGClassifier, GMMAugmentation, find_leaks
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery(n_trials=20 if QUICK else 60)  # or BNCI2014_004()

X, labels, _ = LeftRightImagery(resample=100).get_data(dataset, [3])
X, y = X[:120], np.random.default_rng(0).permutation(labels[:120])
folds = StratifiedKFold(5, shuffle=True, random_state=0)


def network(transforms=None):
    epochs = 1 if QUICK else 30
    return AugmentedEEGClassifier(
        "ShallowFBCSPNet",
        transforms,
        random_state=0,
        max_epochs=epochs,
        batch_size=32,
        train_split=None,
        verbose=0,
    )


scores = {"no augmentation": cross_val_score(network(), X, y, cv=folds)}

# %%
# The wrong way: enlarge the data, then split it.

X_more, y_more = GMMAugmentation(random_state=0).fit_resample(X, y, ratio=2)
scores["augmented, then split"] = cross_val_score(network(), X_more, y_more, cv=folds)

# %%
# The right way: hand the transform to the classifier, which fits and applies it inside each fold.

scores["split, then augmented"] = cross_val_score(network([GMMAugmentation()]), X, y, cv=folds)

_, axes = plt.subplots(figsize=(7, 2.5), layout="constrained")
bars = axes.barh(list(scores), [100 * values.mean() for values in scores.values()], color="#0072B2")
axes.bar_label(bars, fmt="%.0f%%", padding=-30, color="white")
axes.axvline(50, color="black", linestyle=":")
axes.set(
    xlabel="Accuracy on shuffled labels (%); chance is dotted", xlim=(0, 105), title=dataset.code
)
plt.show()
assert (
    QUICK or scores["augmented, then split"].mean() > 0.7 > scores["split, then augmented"].mean()
)

# %%
# Such a leak shows in the signals themselves, whichever library caused it. ``find_leaks`` lists the
# test trials that share signal with a training trial.

for name, trials, classes in (("honest", X, y), ("augmented first", X_more, y_more)):
    train, test = next(folds.split(trials, classes))
    leaks = find_leaks(trials[train], trials[test])
    print(f"{name}: {len(leaks)} of {len(test)} test trials leak")
    assert leaks.empty == (name == "honest")
print(leaks.head())
