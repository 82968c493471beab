"""
Find bad trials, and train despite them
=======================================

We corrupt some of the training trials with wrong labels or high amplitudes, and compare how well
two scorers detect each kind of corruption. We then train a classifier that gives low-scoring trials
less weight in the loss.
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
corruption = rng.choice(["none", "wrong label", "high amplitude"], len(X), p=[0.75, 0.2, 0.05])
X[corruption == "high amplitude"] *= 3
for trial in np.flatnonzero(corruption == "wrong label"):
    labels[trial] = rng.choice(np.setdiff1d(y, labels[trial]))

# %%
# ``dominance_scores`` gives each trial a score, which is low if the trial is likely to be
# corrupted. We measure detection by the area under the ROC curve (AUC): 1 means that corrupted and
# clean trials are separated perfectly, and 0.5 is chance level.
#
# The ``"autoencoder"`` scorer is the one from the sample-dominance paper. It does not model the
# differences between classes, so it cannot detect wrong labels. The ``"covariance"`` scorer can,
# because it uses the cross-validated probability of each trial's label.

aucs = {}
for scorer in ("autoencoder", "covariance"):
    scores = dominance_scores(
        X, labels, scorer, sfreq, 0, n_epochs=1 if QUICK else 100, verbose=False
    )
    for kind in ("high amplitude", "wrong label"):
        is_compared = np.isin(corruption, [kind, "none"])
        aucs[scorer, kind] = roc_auc_score(corruption[is_compared] == kind, -scores[is_compared])
        print(f"{scorer} scorer, {kind}: AUC {aucs[scorer, kind]:.2f}")
assert aucs["covariance", "wrong label"] > aucs["autoencoder", "wrong label"]
assert aucs["covariance", "high amplitude"] > 0.9

viz.plot_dominance(X, labels, scores, info=epochs.info)
plt.show()

# %%
# The ``DominanceWeighting`` callback computes the scores of the training trials itself. The paper's
# curriculum raises all weights to 1 during training, which would restore the influence of
# mislabelled trials. ``for_wrong_labels`` therefore keeps their weights low until the end.
#
# With one subject and one seed, weighting may raise or lower the accuracy. See :doc:`/results` for
# measurements on nine real subjects.

weighting = DominanceWeighting.for_wrong_labels(sfreq=sfreq)
for name, callbacks in (("unweighted", []), ("weighted", [weighting])):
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

lowest_scoring = weighting.rows_[np.argsort(weighting.scores_)[:10]]
print("Corruption of the ten lowest-scoring trials:", corruption[lowest_scoring].tolist())
assert (corruption[lowest_scoring] != "none").mean() > (corruption != "none").mean()
