"""
Evaluate with MOABB
===================

``AugmentedEEGClassifier`` is a scikit-learn classifier, so MOABB can evaluate it like any other
pipeline. Here we compare a network, with and without segment recombination, with the Riemannian
minimum-distance-to-mean (MDM) classifier.
"""

import os
import tempfile

from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401
from moabb.evaluations import CrossSessionEvaluation
from moabb.paradigms import LeftRightImagery
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.pipeline import make_pipeline

from braindecode_aug import AugmentedEEGClassifier, SegmentRecombination
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()
dataset.subject_list = dataset.subject_list[: 1 if QUICK else 3]

# %%
# ``train_split=None`` disables the validation split, so the network trains on all the training
# trials that MOABB provides.


def make_classifier(transforms):
    n_epochs = 1 if QUICK else 40
    return AugmentedEEGClassifier(
        "MShallowConvNet",
        transforms,
        random_state=0,
        max_epochs=n_epochs,
        batch_size=32,
        train_split=None,
        verbose=0,
    )


pipelines = {
    "MDM": make_pipeline(Covariances("oas"), MDM()),
    "network": make_pipeline(make_classifier([])),
    "network + recombination": make_pipeline(make_classifier([SegmentRecombination()])),
}

# %%
# For two classes, MOABB's score is the area under the ROC curve.

evaluation = CrossSessionEvaluation(LeftRightImagery(), [dataset], hdf5_path=tempfile.mkdtemp())
results = evaluation.process(pipelines)
print(dataset.code)
scores = results.groupby("pipeline")["score"].mean()
print(scores.round(3))
assert set(scores.index) == set(pipelines)
assert QUICK or (scores > 0.5).all()
