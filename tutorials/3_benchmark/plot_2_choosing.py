"""
Tune and select an augmentation
===============================

``vary`` sweeps a hyperparameter, to show how it affects the gain in accuracy. ``choose`` selects an
augmentation without using the test trials, so its test score is free of selection bias and can be
reported.

``run_benchmark`` is the Python equivalent of the command ``braindecode-aug benchmark``. It takes a
``Study``, whose arguments are the keys of a TOML study file.
"""

import os
import tempfile

import matplotlib.pyplot as plt
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401

from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()

# %%
# Each subject has 20 labelled training trials. ``vary`` expands ``surrogate`` into three
# conditions, one for each probability. ``best`` is a single condition, which selects one of its
# candidates by cross-validation within those 20 trials.

study = Study(
    models=["m-shallow", "csp-lda"],
    augmentations=["none", "surrogate", "best"],
    augmentation={
        "surrogate": {"use": "spectral-surrogate", "vary": {"probability": [0.2, 0.5, 0.8]}},
        "best": {"choose": ["none", "cropcat-temporal", "spectral-surrogate"], "folds": 2},
    },
    model={"csp-lda": {"augmentations": ["none"]}},
    data={"subjects": "1-2" if QUICK else None},
    preprocessing={"resample": 80},
    protocol={"name": "calibration", "trials": 20, "others": False},
    training={"steps": 2 if QUICK else 100, "batch_size": 32},
)
output = tempfile.mkdtemp()
results = run_benchmark(study, output, dataset=dataset, progress=False)
print(dataset.code, results.table(), sep="\n")

# %%
# The curve is computed from test scores. It shows whether the hyperparameter matters, but do not
# report its maximum: a value selected on the test set is optimistically biased.

plt.figure(results.figures()["strength-surrogate-probability"])
plt.show()

# %%
# List the augmentations that ``best`` selected, and compare each condition with CSP + LDA. Any
# model in the study can serve as the baseline.

print(results.choices().to_string(index=False))
print(results.table(baseline="csp-lda"))

# %%
# The output folder now contains ``report.html``, ``results.csv`` and a record of each fit.
# Repeating the call loads those records instead of training again, so even the recorded run times
# are identical.

assert run_benchmark(study, output, dataset=dataset, progress=False).scores.equals(results.scores)
