"""
Add each method to braindecode's BCI IV 2a script
=================================================

This tutorial starts from a standard braindecode script, which loads BCI Competition IV 2a with
``MOABBDataset`` and trains an ``EEGClassifier``. It shows the lines that add each of four published
methods: CropCat, Gaussian-mixture augmentation, CS-GAN and sample-dominance weighting. It ends with
``Decoder``, this package's own pipeline for small training sets.

The tutorial uses the real 2a dataset if subject 3 is already downloaded, or if the environment
variable ``BRAINDECODE_AUG_DOWNLOAD=1`` is set. Otherwise it uses a simulated subject.
"""

import os
from pathlib import Path

import mne
import torch
from braindecode import EEGClassifier
from braindecode.augmentation import AugmentedDataLoader
from braindecode.datasets import MOABBDataset
from braindecode.models import ShallowFBCSPNet
from braindecode.preprocessing import (
    Preprocessor,
    create_windows_from_events,
    exponential_moving_standardize,
    preprocess,
)

from braindecode_aug import (
    AugmentedEEGClassifier,
    CropCatTemporal,
    CSGANAugmentation,
    Decoder,
    DominanceWeighting,
    GMMAugmentation,
    MixedCrossEntropyLoss,
)
from braindecode_aug.datasets import SimulatedMotorImagery

QUICK = bool(os.environ.get("BRAINDECODE_AUG_QUICK"))
N_EPOCHS = 1 if QUICK else 20  # The papers train for hundreds of epochs.

downloads = Path(mne.get_config("MNE_DATA", "~/mne_data")).expanduser()
if len(list(downloads.glob("MNE-bnci-data/**/001-2014/A03[TE].mat"))) == 2:
    os.environ.setdefault("MOABB_DOWNLOAD_PROVIDER", "upstream")  # Reuse the downloaded files.
    source = "BNCI2014_001"
elif os.environ.get("BRAINDECODE_AUG_DOWNLOAD"):
    source = "BNCI2014_001"
else:
    source = SimulatedMotorImagery(n_trials=24 if QUICK else 120)
print("This is the real 2a." if source == "BNCI2014_001" else "This subject is simulated.")

# %%
# The baseline script
# -------------------


def load_sessions(*preprocessors):
    dataset = MOABBDataset(source, subject_ids=[3])
    preprocess(dataset, [Preprocessor("pick", apply_on_array=False, picks="eeg"), *preprocessors])
    sessions = create_windows_from_events(dataset, preload=True).split("session")
    return sessions["0train"], sessions["1test"]


def to_microvolts(volts):
    return 1e6 * volts


train_set, test_set = load_sessions(
    Preprocessor(to_microvolts),
    Preprocessor("filter", apply_on_array=False, l_freq=4, h_freq=38),
    Preprocessor(exponential_moving_standardize, init_block_size=1000),
)
y_test = test_set.get_metadata()["target"].to_numpy()
n_chans, n_times = train_set[0][0].shape
scores = {}


def train(name, classifier=EEGClassifier, **settings):
    torch.manual_seed(0)
    model = ShallowFBCSPNet(n_chans, len(set(y_test)), n_times)
    defaults = {"optimizer": torch.optim.AdamW, "lr": 1e-3, "batch_size": 12, "train_split": None}
    net = classifier(model, verbose=0, **defaults, **settings).fit(train_set, None, epochs=N_EPOCHS)
    scores[name] = net.score(test_set, y_test)


train("no augmentation")

# %%
# CropCat
# -------
# CropCat replaces a segment of each trial with the same segment from a trial of another class. Pass
# it to braindecode's ``AugmentedDataLoader`` like any other transform. It also mixes the two
# labels, so the criterion must be ``MixedCrossEntropyLoss``.

train(
    "CropCat",
    iterator_train=AugmentedDataLoader,
    iterator_train__transforms=[CropCatTemporal(random_state=0)],
    criterion=MixedCrossEntropyLoss,
)

# %%
# Gaussian-mixture augmentation and CS-GAN
# ----------------------------------------
# These two transforms are generative models, so they must be fitted before use. Fit them to the
# training set only, to avoid leaking test data.

gmm = GMMAugmentation(random_state=0).fit(train_set)
train("GMM", iterator_train=AugmentedDataLoader, iterator_train__transforms=[gmm])

gan = CSGANAugmentation(n_steps=1 if QUICK else None, verbose=False, random_state=0).fit(train_set)
train("CS-GAN", iterator_train=AugmentedDataLoader, iterator_train__transforms=[gan])

# %%
# Sample dominance
# ----------------
# ``DominanceWeighting`` is a callback that weights each trial's loss. Atypical trials start with a
# low weight, which rises to 1 between the two epochs given as ``ramp``. Here the callback runs in
# ``AugmentedEEGClassifier``, which accepts the arguments of ``EEGClassifier``.

# These options are for the autoencoder that scores the trials.
scorer_options = {"n_epochs": 1 if QUICK else 50, "verbose": False}
dominance = DominanceWeighting(ramp=(5, 15), scorer_options=scorer_options)
train("dominance", AugmentedEEGClassifier, callbacks=[dominance])

# %%
# The default ``Decoder``
# -----------------------
# With few training trials, ``Decoder`` whitens the channels and augments the data with spectral
# surrogates (noise with the cross-spectrum of each class) and with simulated motor imagery. The
# documentation calls this combination *the recipe*. Above 20 trials per class, segment
# recombination of real trials gradually replaces the two augmentations.
#
# ``Decoder`` does its own preprocessing, so pass it the unfiltered windows. It cannot simulate
# tongue imagery, so on the real 2a dataset it issues a warning and trains without simulated
# imagery.

raw_train, raw_test = load_sessions()
decoder = Decoder(steps=5 if QUICK else None, calibrate=False, random_state=0).fit(raw_train)
scores["Decoder()"] = decoder.score(raw_test)

for name, score in scores.items():
    print(f"{name}: {score:.1%}")
assert QUICK or max(scores.values()) > 1 / len(set(y_test))

# %%
# One subject and one seed are not enough to rank these methods. On simulated data the score of
# ``Decoder()`` is also optimistic, because the data share the assumptions of its simulated imagery.
# The command ``braindecode-aug benchmark many-trials`` compares augmentations on all nine subjects
# of 2a.
