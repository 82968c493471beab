"""
Augmenting before the split inflates accuracy
=============================================

An augmented trial is nearly identical to its original. If one is in the training set and the other
in the test set, the model is tested on data that it has memorised. We measure this data leakage
with randomly permuted labels, for which the true accuracy is known to be at chance level.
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
cv = StratifiedKFold(5, shuffle=True, random_state=0)


def make_classifier(transforms=None):
    n_epochs = 1 if QUICK else 30
    return AugmentedEEGClassifier(
        "ShallowFBCSPNet",
        transforms,
        random_state=0,
        max_epochs=n_epochs,
        batch_size=32,
        train_split=None,
        verbose=0,
    )


scores = {"no augmentation": cross_val_score(make_classifier(), X, y, cv=cv)}

# %%
# The incorrect procedure augments the whole dataset first, and then splits it into folds.

X_aug, y_aug = GMMAugmentation(random_state=0).fit_resample(X, y, ratio=2)
scores["augmented, then split"] = cross_val_score(make_classifier(), X_aug, y_aug, cv=cv)

# %%
# The correct procedure passes the transform to the classifier, which fits and applies it to the
# training trials of each fold only.

scores["split, then augmented"] = cross_val_score(make_classifier([GMMAugmentation()]), X, y, cv=cv)

_, axes = plt.subplots(figsize=(7, 2.5), layout="constrained")
bars = axes.barh(list(scores), [100 * values.mean() for values in scores.values()], color="#0072B2")
axes.bar_label(bars, fmt="%.0f%%", padding=-30, color="white")
axes.axvline(50, color="black", linestyle=":")
axes.set(
    xlabel="Accuracy on permuted labels (%); dotted line: chance level",
    xlim=(0, 105),
    title=dataset.code,
)
plt.show()
assert (
    QUICK or scores["augmented, then split"].mean() > 0.7 > scores["split, then augmented"].mean()
)

# %%
# This kind of leakage can be detected from the signals alone, whichever library caused it.
# ``find_leaks`` lists the test trials that are full or partial copies of a training trial, even if
# the copy was transformed.

for name, trials, classes in (("not augmented", X, y), ("augmented first", X_aug, y_aug)):
    train, test = next(cv.split(trials, classes))
    leaks = find_leaks(trials[train], trials[test])
    print(f"{name}: {len(leaks)} of {len(test)} test trials share signal with a training trial")
    assert leaks.empty == (name == "not augmented")
print(leaks.head())
