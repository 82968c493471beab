"""
Did it help? Run the benchmark
==============================

The benchmark trains each model with each augmentation on the same splits, and compares them
subject by subject. This is the Python form of ``braindecode-aug benchmark``, which can also take
models and transforms of your own.
"""

import os
import tempfile

from moabb.datasets import BNCI2014_001, BNCI2014_004  # noqa: F401

from braindecode_aug import BaseTransform
from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
dataset = SimulatedMotorImagery()  # or BNCI2014_004()

# %%
# A transform of your own inherits from ``BaseTransform``, which is a braindecode ``Transform``.
# "Write your own transform" explains it.


class RandomGain(BaseTransform):
    def __init__(self, probability=0.5, std=0.1, random_state=None):
        super().__init__(probability, random_state)
        self.std = std

    def augment(self, batch, selected):
        gains = self.rng.lognormal(0, self.std, (*batch.X.shape[:2], 1))
        return batch.with_trials(batch.X * batch.send(gains), selected)


# %%
# A study has the keys and tables of a study file. Names joined by ``+`` form a chain.

study = Study(
    models=["m-shallow"],
    augmentations=["none", "random-gain", "channel-reflection+cropcat-temporal"],
    data={"subjects": "1-2" if QUICK else None},
    training={"epochs": 1 if QUICK else 40, "batch_size": 32},
    augmentation={"random-gain": {"std": 0.2}},
)
output = tempfile.mkdtemp()
own = {"dataset": dataset, "transforms": {"random-gain": RandomGain}, "progress": False}
results = run_benchmark(study, output, **own)
print(results.table())

# %%
# The folder now holds ``report.html`` and ``results.csv``, and a record of each fit. The same call
# again trains nothing, so even the recorded times are the same.

print(results.scores[["subject", "augmentation", "score", "ece"]].head(6))
assert run_benchmark(study, output, **own).scores.equals(results.scores)
