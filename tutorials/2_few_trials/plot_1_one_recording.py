"""
From one recording to a saved decoder
=====================================

You have one file of one person, and nobody else's trials. We train a decoder on its first 20
trials, test it on the rest beside two controls, save it, and replay a recording through it.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from braindecode_aug import Decoder, read_trials
from braindecode_aug.datasets import simulate_epochs

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))

# %%
# This simulated recording stands in for your file. **It shares the assumptions of the recipe's**
# :class:`~braindecode_aug.SimulatedERD`, which inflates the decoder's score below.

folder = Path(tempfile.mkdtemp())
simulated = simulate_epochs(subject=3, n_trials=80)
raw = mne.io.RawArray(np.hstack(simulated.get_data()), simulated.info)
cues = simulated.events[:, 0] / raw.info["sfreq"]
raw.set_annotations(mne.Annotations(cues, 0, simulated.events[:, 2].astype(str)))
raw.save(folder / "me_raw.fif")

# %%
# Read the trials, and say what the markers mean: the recipe needs to know which hand is which. The
# decoder filters for itself, so we switch the reader's filter off.

events = "left_hand=1,right_hand=2"
epochs = read_trials(folder / "me_raw.fif", events=events, tmax=3.9, fmin=0, fmax=0)
train, test = epochs[:20], epochs[20:]

# %%
# ``Decoder()`` is the few-trial recipe. It has to beat CSP + LDA, and the ratio of band power at C3
# and C4, which needs no labels.

decoders = {
    "band-power ratio": Decoder("band-power-ratio"),
    "CSP + LDA": Decoder("csp-lda"),
    "Decoder()": Decoder(steps=5 if QUICK else None, random_state=0),
}
scores = {name: decoder.fit(train).score(test) for name, decoder in decoders.items()}
for name, score in scores.items():
    print(f"{name}: {score:.0%} of {len(test)} later trials")
assert QUICK or scores["Decoder()"] > 0.7

# %%
# Save it. The file holds the filter's band, the scaling, the whitening, the weights and the class
# names, and neither code nor trials.

decoders["Decoder()"].save(folder / "me.npz")
decoder = Decoder.load(folder / "me.npz")
assert decoder.score(test) == scores["Decoder()"]

# %%
# Replay the last 48 seconds, as an amplifier would deliver them. Each row is the answer for the two
# seconds before its time. We loosen an electrode for three seconds, to see what happens.

start = cues[-12]
replay = raw.copy().crop(start)
is_loose = (replay.times > 30) & (replay.times < 33)
replay.apply_function(lambda signal: np.where(is_loose, 0, signal), picks="C3")
table = decoder.predict_continuous(replay)
print(table.head())
assert not table["usable"][table["time"].between(31, 34)].any()

_, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
is_right = simulated.events[-12:, 2] == 2
spans = [(cue - start, 4) for cue in cues[-12:][is_right]]
axes.broken_barh(spans, (0, 1), color="0.88", edgecolor="white", lw=3, label="right hand imagined")
axes.plot(table["time"], table["right_hand"].where(table["usable"]), label="usable windows")
axes.set(xlabel="End of the window (s)", ylabel="Probability of the right hand", ylim=(0, 1))
axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
plt.show()

# %%
# The answer lags behind the imagery, since a window reaches two seconds back, and the curve has a
# gap where C3 was flat. In live use, pass each window to ``decoder.predict_proba(window,
# info=stream.info)``; see :doc:`/live`.
#
# The commands ``braindecode-aug train FILE`` and ``braindecode-aug predict`` do the same without
# any code.
