"""
How strong, and which one?
==========================

``vary`` shows how the gain depends on a setting. ``choose`` picks an augmentation without the test
trials, so that its score is one that you can quote. ``run_benchmark`` is the Python form of
``braindecode-aug benchmark``, and a ``Study`` has the keys of a study file.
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
# Each person has 20 labelled trials. ``vary`` makes three conditions of ``surrogate``, and ``best``
# is one condition that picks among its candidates by cross-validation in those 20 trials.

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
# The curve is drawn from test scores. It shows whether the setting matters, but its highest point
# is too optimistic to quote.

plt.figure(results.figures()["strength-surrogate-probability"])
plt.show()

# %%
# What did ``best`` pick, and does it beat CSP + LDA? Any model can be the baseline.

print(results.choices().to_string(index=False))
print(results.table(baseline="csp-lda"))

# %%
# The folder now holds ``report.html``, ``results.csv`` and a record of each fit. The same call
# again trains nothing, so even the recorded times are the same.

assert run_benchmark(study, output, dataset=dataset, progress=False).scores.equals(results.scores)
