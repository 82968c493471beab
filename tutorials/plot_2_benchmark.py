"""
Did it help? Run the benchmark
==============================

The benchmark trains each model with each augmentation on the same splits, and compares them
subject by subject. This is the Python form of ``braindecode-aug benchmark``, which can also take
models and transforms of your own.
"""

import os
import tempfile

from braindecode.augmentation import Transform
from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401

from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()

# %%
# A transform of your own is any braindecode ``Transform``.


class RandomGain(Transform):
    def __init__(self, probability=0.5, spread=0.1, random_state=None):
        super().__init__(probability, random_state)
        self.spread = spread

    def get_augmentation_params(self, X, y):
        return {"gain": X.new_tensor(self.rng.lognormal(0, self.spread, (*X.shape[:2], 1)))}

    @staticmethod
    def operation(X, y, gain):
        return X * gain, y


# %%
# A study has the keys and tables of a study file. Names joined by ``+`` form a chain.

study = Study(
    models=["m-shallow"],
    augmentations=["none", "random-gain", "channel-reflection+cropcat-temporal"],
    data={"subjects": "1-2" if QUICK else None},
    training={"epochs": 1 if QUICK else 40, "batch_size": 32},
    augmentation={"random-gain": {"spread": 0.2}},
)
output = tempfile.mkdtemp()
results = run_benchmark(
    study, output, dataset=dataset, transforms={"random-gain": RandomGain}, progress=False
)
print(results.table())

# %%
# The folder now holds ``report.html`` and ``results.csv``, and a record of each fit: the same call
# again would train nothing.

print(results.scores[["subject", "augmentation", "score", "ece"]].head(6))
