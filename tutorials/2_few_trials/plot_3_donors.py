"""
Train a network on 20 trials
============================

With ten trials a class, a network memorises them. Three things help: whitening,
new trials drawn from each class's spectrum, and other people's trials made to look like yours.
"""

import os

import matplotlib.pyplot as plt
import numpy as np

from braindecode_aug import (
    AugmentedEEGClassifier,
    SpectralSurrogate,
    SubjectTransfer,
    read_trials,
    viz,
)

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
DATASET = "simulated"  # or "BNCI2014_004", or a folder of your own

# %%
# One person has recorded ten trials of each class. We test on their later session. The others are
# the donors, and must not include this person.

everyone = read_trials(DATASET, subjects="1,3" if QUICK else None, resample=80)
is_own = (everyone.metadata["subject"] == 3).to_numpy()
is_test = everyone.metadata["session"].str.contains("test").to_numpy()
y = np.array(list(everyone.event_id))[everyone.events[:, 2] - 1]
rows = np.concatenate([np.flatnonzero(is_own & ~is_test & (y == c))[:10] for c in np.unique(y)])
few, test, others = everyone[np.sort(rows)], everyone[is_own & is_test], everyone[~is_own]

# %%
# A surrogate is noise with its class's spectrum and spatial pattern. A transferred trial is
# another person's, given this one's spectrum.

viz.plot_spectra(few, SpectralSurrogate(random_state=0).fit(few).sample(y[rows]))
viz.plot_covariances(few, SubjectTransfer(others, random_state=0).fit(few).sample(y[rows]))

# %%
# Train for a fixed number of updates, and keep none of the few trials back for validation.

recipes = {
    "network alone": ([], False),
    "whitened": ([], True),
    "+ surrogates": ([SpectralSurrogate()], True),
    "+ other people's trials": ([SpectralSurrogate(), SubjectTransfer(others)], True),
}
scores = {}
for name, (transforms, whiten) in recipes.items():
    classifier = AugmentedEEGClassifier(
        "MShallowConvNet",
        transforms,
        whiten=whiten,
        n_steps=5 if QUICK else 300,
        batch_size=32,
        train_split=None,
        random_state=0,
        verbose=0,
    )
    scores[name] = 100 * classifier.fit(few).score(test, y[is_own & is_test])

_, axes = plt.subplots(figsize=(7, 2.5), layout="constrained")
axes.bar_label(axes.barh(list(scores), scores.values(), color="#0072B2"), fmt="%.0f%%", padding=3)
axes.invert_yaxis()
axes.set(xlabel="Accuracy on the later session (%)", xlim=(0, 100), title=f"{DATASET}, one subject")
plt.show()
assert QUICK or scores["+ other people's trials"] > scores["network alone"]

# %%
# Without other people, use ``SimulatedERD`` as in "From one recording to a saved decoder".
# One subject and one seed prove little. For all subjects, beside fair controls, run
# ``braindecode-aug benchmark few-trials --dataset FOLDER``.
