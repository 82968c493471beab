"""
Find bad trials, and train despite them
=======================================

We plant wrong labels and loud trials in a training session, see which scorer finds which, and
train with low weights for them.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.paradigms import MotorImagery
from sklearn.metrics import roc_auc_score

from braindecode_aug import AugmentedEEGClassifier, DominanceWeighting, dominance_scores, viz
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery(n_sessions=3)  # or BNCI2014_004()

epochs, y, metadata = MotorImagery(n_classes=len(dataset.event_id)).get_data(
    dataset, [3], return_epochs=True
)
is_test = metadata["session"].str.contains("test").to_numpy()
X, labels, sfreq = epochs[~is_test].get_data(), y[~is_test].copy(), epochs.info["sfreq"]

rng = np.random.default_rng(0)
fault = rng.choice(["none", "wrong label", "loud"], len(X), p=[0.75, 0.2, 0.05])
X[fault == "loud"] *= 3
for row in np.flatnonzero(fault == "wrong label"):
    labels[row] = rng.choice(np.setdiff1d(y, labels[row]))

# %%
# A low score marks a suspect trial. An area under the ROC curve of 1 finds every planted fault,
# and 0.5 is guessing. The paper's autoencoder does not model the difference between classes, so it
# cannot see a wrong label.

areas = {}
for scorer in ("autoencoder", "covariance"):
    scores = dominance_scores(
        X, labels, scorer, sfreq, 0, n_epochs=1 if QUICK else 100, verbose=False
    )
    for kind in ("loud", "wrong label"):
        rows = np.isin(fault, [kind, "none"])
        areas[scorer, kind] = roc_auc_score(fault[rows] == kind, -scores[rows])
        print(f"{scorer} finds {kind}: {areas[scorer, kind]:.2f}")
assert areas["covariance", "wrong label"] > areas["autoencoder", "wrong label"]
assert areas["covariance", "loud"] > 0.9

viz.plot_dominance(X, labels, scores, info=epochs.info)
plt.show()

# %%
# The callback scores the training part itself. ``for_wrong_labels`` keeps the low weights to the
# end, since the paper's ramp would let the wrong labels back in. One subject and one seed can go
# either way; the manual's results page has the figures for nine real subjects.

weighting = DominanceWeighting.for_wrong_labels(sfreq=sfreq)
for name, callbacks in (("plain", []), ("weighted", [weighting])):
    classifier = AugmentedEEGClassifier(
        "MShallowConvNet",
        callbacks=callbacks,
        max_epochs=1 if QUICK else 60,
        train_split=None,
        random_state=0,
        verbose=0,
    )
    print(
        f"{dataset.code}, {name}: {classifier.fit(X, labels).score(epochs[is_test], y[is_test]):.1%}"
    )

suspects = weighting.rows_[np.argsort(weighting.scores_)[:10]]
print("Planted in the ten lowest trials:", fault[suspects].tolist())
assert (fault[suspects] != "none").mean() > (fault != "none").mean()
