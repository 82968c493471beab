"""
From one recording to a saved decoder
=====================================

This tutorial assumes a single recording of one subject, and no data from other subjects. We train a
decoder on the first 20 trials and compare it with two baselines on the remaining trials. We then
save the decoder and apply it to the continuous recording, as in online use.

With so few trials, ``Decoder()`` whitens the channels and augments the data with spectral
surrogates (noise with the cross-spectrum of each class) and with simulated motor imagery. The
documentation calls this combination *the recipe*.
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
# We simulate a recording in place of your file. **The decoder's score below is optimistic**,
# because this recording shares the assumptions of :class:`~braindecode_aug.SimulatedERD`, the
# transform that simulates motor imagery for the decoder.

folder = Path(tempfile.mkdtemp())
simulated = simulate_epochs(subject=3, n_trials=80)
raw = mne.io.RawArray(np.hstack(simulated.get_data()), simulated.info)
cue_times = simulated.events[:, 0] / raw.info["sfreq"]
raw.set_annotations(mne.Annotations(cue_times, 0, simulated.events[:, 2].astype(str)))
raw.save(folder / "me_raw.fif")

# %%
# Read the trials, and map the event markers to class names: to simulate motor imagery, the decoder
# must know which class is which hand. The decoder applies its own band-pass filter, so we disable
# filtering in ``read_trials`` with ``fmin=0, fmax=0``.

events = "left_hand=1,right_hand=2"
epochs = read_trials(folder / "me_raw.fif", events=events, tmax=3.9, fmin=0, fmax=0)
train, test = epochs[:20], epochs[20:]

# %%
# We compare the default ``Decoder()`` with two baselines that it should outperform: CSP + LDA, and
# the ratio of band power at C3 and C4, which needs no labels.

decoders = {
    "band-power ratio": Decoder("band-power-ratio"),
    "CSP + LDA": Decoder("csp-lda"),
    "Decoder()": Decoder(steps=5 if QUICK else None, random_state=0),
}
scores = {name: decoder.fit(train).score(test) for name, decoder in decoders.items()}
for name, score in scores.items():
    print(f"{name}: {score:.0%} accuracy on {len(test)} test trials")
assert QUICK or scores["Decoder()"] > 0.7

# %%
# Save the decoder. The file contains the pass band, the scaling and whitening parameters, the
# network weights and the class names. It contains no code and no trials.

decoders["Decoder()"].save(folder / "me.npz")
decoder = Decoder.load(folder / "me.npz")
assert decoder.score(test) == scores["Decoder()"]

# %%
# Replay the last 48 seconds of the recording, as if they were streamed from an amplifier. Each row
# of the resulting table is the prediction for the two-second window that ends at ``time``. To
# simulate a loose electrode, we set C3 to zero for three seconds. The affected windows are marked
# as not ``usable``.

start = cue_times[-12]
replay = raw.copy().crop(start)
is_flat = (replay.times > 30) & (replay.times < 33)
replay.apply_function(lambda signal: np.where(is_flat, 0, signal), picks="C3")
table = decoder.predict_continuous(replay)
print(table.head())
assert not table["usable"][table["time"].between(31, 34)].any()

_, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
is_right = simulated.events[-12:, 2] == 2
spans = [(cue - start, 4) for cue in cue_times[-12:][is_right]]
axes.broken_barh(spans, (0, 1), color="0.88", edgecolor="white", lw=3, label="right-hand imagery")
axes.plot(table["time"], table["right_hand"].where(table["usable"]), label="decoder output")
axes.set(xlabel="End of the window (s)", ylabel="Probability of right hand", ylim=(0, 1))
axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
plt.show()

# %%
# The prediction lags behind the imagery, because each window covers the preceding two seconds. The
# curve shows only usable windows, so it has a gap where C3 was flat. For online decoding, call
# ``decoder.predict_proba(window, info=stream.info)`` on each window; see :doc:`/live`.
#
# The commands ``braindecode-aug train FILE`` and ``braindecode-aug predict`` train and apply a
# decoder in the same way from the command line.
