"""The sections of speed.py that time the few-trial recipe, the decoder and the paper's CS-GAN."""

import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from common import paper_training
from timing import CHANNELS_2A, once, side_by_side
from torch import nn

import braindecode_aug as aug
from braindecode_aug.datasets import simulate_epochs
from braindecode_aug.decoding.alignment import ALIGNMENTS
from braindecode_aug.generative.adversarial import Branch
from braindecode_aug.generative.csgan.paper import PaperTraining
from braindecode_aug.generative.neural import batches
from braindecode_aug.models import MShallowConvNet

ROUNDS = 3


def recipe() -> None:
    """MShallowConvNet for 300 updates of 32 on 20 trials of 22 × 320, against no transforms."""
    own, *others = (simulate_epochs(subject, 0, 45, 2, CHANNELS_2A, 80) for subject in range(1, 12))
    chains = {
        "none": [],
        "surrogates + simulation": [aug.SpectralSurrogate(), aug.SimulatedERD()],
        "surrogates + transfer": [aug.SpectralSurrogate(), aug.SubjectTransfer(others)],
    }
    settings = {"whiten": True, "n_steps": 300, "batch_size": 32, "train_split": None, "verbose": 0}
    seconds = defaultdict(list)
    for _ in range(1 + ROUNDS):
        for name, chain in chains.items():
            classifier = aug.AugmentedEEGClassifier("MShallowConvNet", chain, **settings)
            seconds[name].append(once(partial(classifier.fit, own[:20])))
    for name, times in seconds.items():
        ratios = np.divide(times, seconds["none"])[1:]  # The first round warms up.
        print(
            f"  {name:24} {np.median(times[1:]):5.2f} s  {np.median(ratios):.2f}× "
            f"({ratios.min():.2f} to {ratios.max():.2f})"
        )


def window() -> None:
    """One unfiltered window of 22 × 500, against MNE's filter and resampling with EEGClassifier."""
    own = simulate_epochs(1, 0, 20, 2, CHANNELS_2A, 250)
    info, X = mne.create_info(CHANNELS_2A, 250.0, "eeg"), own.get_data()
    decoder = aug.Decoder(steps=10, calibrate=False).fit(X, own.events[:, 2], info=info)
    shape = {"module__n_chans": 22, "module__n_outputs": 2, "module__n_times": 160}
    stock = EEGClassifier(MShallowConvNet, module__sfreq=80, classes=[0, 1], **shape).initialize()
    last = X[0, :, -500:]

    def by_hand() -> np.ndarray:
        filtered = mne.filter.filter_data(last, 250, 8, 32, method="iir", verbose="error")
        slower = mne.filter.resample(filtered, 80, 250, verbose="error")
        return stock.predict_proba(1e6 * slower[None].astype(np.float32))

    slow, fast = side_by_side(by_hand, partial(decoder.predict_proba, last, info), repeats=100)
    print(f"  {slow * 1e3:.2f} → {fast * 1e3:.2f} ms {slow / fast:4.1f}×")


def pretraining() -> None:
    """Time a fit to 20 trials of 3 × 1000 with 4,800 of donors, and an online window of 22 × 500."""
    own, *donors = (simulate_epochs(n, 0, 600, 4, ["C3", "Cz", "C4"], 250) for n in range(1, 10))
    alone = once(partial(aug.Decoder().fit, own[:20]))
    with tempfile.TemporaryDirectory() as folder:
        shared = aug.Decoder(donors=donors)
        seconds = {"with donors": once(partial(shared.fit, own[:20]))}
        shared.save(path := Path(folder) / "shared.npz")
        seconds["from a saved decoder"] = once(partial(aug.Decoder(pretrained=path).fit, own[:20]))
    for name, one in seconds.items():
        print(f"  {name:24} {one:5.1f} s  {one / alone:.1f}× the fit without donors")
    wide = simulate_epochs(1, 0, 20, 2, CHANNELS_2A, 250)
    decoders = [
        aug.Decoder(steps=10, calibrate=False, alignment=name).fit(wide) for name in ALIGNMENTS
    ]
    last = wide.get_data()[0]
    fixed, online = side_by_side(
        *(partial(one.predict_proba, last) for one in decoders), repeats=100
    )
    print(f"  {'an online window':24} {online * 1e3:5.2f} ms {online / fixed:.1f}× a fixed one")


def in_plain_form(training: PaperTraining) -> PaperTraining:
    """Use PyTorch's own layers in the paper's order, and its default Adam."""
    branches = []
    for branch in training.branches:
        layers = list(branch.score)
        for i in [i for i, layer in enumerate(layers) if isinstance(layer, nn.MaxPool2d)]:
            layers[i : i + 2] = layers[i + 1], layers[i]
        branches.append(Branch(branch.view, nn.Sequential(*layers), branch.weight))
    training.branches = branches
    training.generator_optimizer, training.critic_optimizer = (
        torch.optim.Adam(network.parameters(), training.schedule.lr, training.schedule.betas)
        for network in (training.generator, training.critic)
    )
    return training


def csgan() -> None:
    """One update of the paper's CS-GAN, in its plain form and in ours."""
    for n_channels, n_classes, turns in ((3, 2, 3), (22, 4, 1)):
        X = torch.randn(25 * n_classes, n_channels, 1000)
        codes = np.arange(len(X)) % n_classes
        first, second = (paper_training(X, codes, 0) for _ in range(2))
        real = batches(X[codes == 0], first.schedule.batch_size)
        updates = [partial(one.update, real) for one in (in_plain_form(first), second)]
        slow, fast = side_by_side(*updates, repeats=2, turns=turns)
        print(f"  {n_channels:2} channels {slow:.2f} → {fast:.2f} s {slow / fast:4.2f}×")
