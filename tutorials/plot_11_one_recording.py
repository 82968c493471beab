"""
From one recording to a saved decoder
=====================================

You have one file of one person, and nobody else's trials. We read it, train a decoder on its first
20 trials, test it on the rest beside two controls, and save it.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from braindecode_aug import (
    AugmentedEEGClassifier,
    BandPowerRatio,
    SimulatedERD,
    SpectralSurrogate,
    read_trials,
)
from braindecode_aug.datasets import simulate_epochs

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))

# %%
# This simulated recording stands in for your file. **It shares the assumptions of**
# :class:`~braindecode_aug.SimulatedERD`, which inflates that transform's scores below.

folder = Path(tempfile.mkdtemp())
simulated = simulate_epochs(subject=3, n_trials=80)
raw = mne.io.RawArray(np.hstack(simulated.get_data()), simulated.info)
cues = simulated.events[:, 0] / raw.info["sfreq"]
raw.set_annotations(mne.Annotations(cues, 0, simulated.events[:, 2].astype(str)))
raw.save(folder / "me_raw.fif")

# %%
# Say what the markers mean: the simulation needs to know which hand is which, and channels with
# 10-05 names. The trials are filtered to 8–32 Hz.

epochs = read_trials(
    folder / "me_raw.fif", events="left_hand=1,right_hand=2", tmax=3.9, resample=80
)
y = np.array(list(epochs.event_id))[epochs.events[:, 2] - 1]
train, test = slice(20), slice(20, None)

# %%
# ``SpectralSurrogate`` makes new trials from the labelled ones. ``SimulatedERD`` adds what is known
# of every healthy brain: imagining a hand weakens the rhythms on the other side of the head.
# The ratio of band power at C3 and C4 uses that knowledge too, and has to be beaten.


def network(*transforms):
    return AugmentedEEGClassifier(
        "MShallowConvNet",
        list(transforms),
        whiten=True,
        n_steps=5 if QUICK else 300,
        batch_size=32,
        train_split=None,
        random_state=0,
        verbose=0,
    )


decoder = network(SpectralSurrogate(), SimulatedERD())
rivals = {
    "band-power ratio": BandPowerRatio(),
    "network alone": network(),
    "+ surrogates and simulation": decoder,
}
scores = {
    name: 100 * model.fit(epochs[train]).score(epochs[test], y[test])
    for name, model in rivals.items()
}

_, axes = plt.subplots(figsize=(7, 2.2), layout="constrained")
axes.bar_label(axes.barh(list(scores), scores.values(), color="#0072B2"), fmt="%.0f%%", padding=3)
axes.invert_yaxis()
axes.set(xlabel="Accuracy on the 60 later trials (%)", xlim=(0, 108), title="One simulated subject")
plt.show()
assert QUICK or scores["+ surrogates and simulation"] > scores["network alone"]

# %%
# Save the decoder. The file holds the whitening, the weights and the class names, and no trials.
# New trials have to be read in the same way as above.

decoder.save(folder / "decoder.npz")
loaded = AugmentedEEGClassifier.load(folder / "decoder.npz")
assert (loaded.predict(epochs[test]) == decoder.predict(epochs[test])).all()
print(loaded.predict(epochs[-4:]), y[-4:], sep="\n")

# %%
# Sixty test trials prove little. For a verdict on your own file, run
# ``braindecode-aug benchmark first-look --dataset FILE``. With a network connection, you can also
# borrow other people's trials: ``SubjectTransfer(load_donors("PhysionetMI", like=epochs))``.
