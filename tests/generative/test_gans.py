import math

import numpy as np
import pytest
import torch
from torch import nn

from braindecode_aug import CSGANAugmentation, DCGANAugmentation, VAEAugmentation, fidelity_table
from braindecode_aug.generative.adversarial import gradient_penalty
from braindecode_aug.generative.csgan.losses import covariance_loss, eigenvalue_loss
from tests.support import planted

X, y = planted(20, 64)
OFF = {"spatial_weight": 0, "covariance_weight": 0, "eigenvalue_weight": 0}


def test_the_losses_by_hand():
    trial = torch.tensor([[[3.0, 0], [0, 1]]])  # its normalised covariance is diag(0.9, 0.1)
    distance, target = math.sqrt(2 * 0.4**2), torch.eye(2) / 2
    assert covariance_loss(target, 0.1, 0.2, trial) == pytest.approx((distance - 0.1) / 0.2)
    assert covariance_loss(target, 0.5, 0.2, trial) == 0
    assert eigenvalue_loss(torch.tensor([[1.0, 0], [0, 2]]), trial) == pytest.approx(
        -math.log((0.9 + 0.4) / 2)
    )
    assert gradient_penalty(lambda x: 2 * x.sum(dim=(1, 2)), trial, -trial) == pytest.approx(
        (4 - 1) ** 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("addition", OFF)
def test_each_addition_alone_moves_the_generators_weights(addition):
    def weights(strength):
        gan = CSGANAugmentation(
            n_steps=3, verbose=False, random_state=0, **{**OFF, addition: strength}
        )
        return nn.utils.parameters_to_vector(gan.fit(X, y)._source.generators[0].parameters())

    # Both runs draw the same numbers, so only the gradient of this term can part them.
    assert (weights(100.0) - weights(1e-9)).abs().max() > 1e-3


@pytest.mark.slow
def test_the_eigenvalue_loss_sets_the_classes_apart():
    def contrast(weight):
        gan = CSGANAugmentation(
            n_steps=25,
            lr=0.02,
            verbose=False,
            random_state=0,
            **{**OFF, "eigenvalue_weight": weight},
        )
        spread = gan.fit(X, y).sample([0] * 50).std(axis=(0, 2))
        return spread[0] / spread[2]

    assert contrast(1000.0) > 1.3 * contrast(0)


@pytest.mark.slow
@pytest.mark.parametrize("cls", [CSGANAugmentation, DCGANAugmentation, VAEAugmentation])
def test_fitting_shows_progress_keeps_curves_and_stops_if_it_diverges(cls, capsys):
    assert cls(n_steps=3).fit(X, y + 5).losses_.loc[6].shape[0] == 3
    assert "0/6" in capsys.readouterr().err
    with pytest.raises(RuntimeError, match="diverged on class 1 of 2.*Lower lr"):
        cls(n_steps=500, lr=1e12, verbose=False, random_state=0).fit(X, y)
    with pytest.raises(ValueError, match="'cuda:99' is not available"):
        cls(device="cuda:99").fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize(("cls", "n_steps"), [(DCGANAugmentation, 80), (VAEAugmentation, 150)])
def test_the_rivals_learn_a_planted_waveform(cls, n_steps):
    wave = np.sin(np.arange(32) / 2) * np.array([1, -1])[:, None, None]
    trials = wave[y] + 0.1 * X[:, 1:2, :32]
    new = cls(n_steps=n_steps, lr=2e-3, verbose=False, random_state=0).fit(trials, y).sample(y)
    assert np.corrcoef(new.ravel(), wave[y].ravel())[0, 1] > 0.8


@pytest.mark.slow
def test_compact_trials_of_real_eeg_are_useful_and_new(read_2b):
    train, test = (read_2b(4, session).decimate(2) for session in ("2train", "1train"))
    gan = CSGANAugmentation(n_steps=60, verbose=False, random_state=0).fit(train[:50])
    labels = np.repeat(gan.classes_, 60)
    figures = fidelity_table(train[:50], None, gan.sample(labels), labels, test)
    assert figures.loc["spectral_distance_db", "generated"] < 3
    assert figures.loc["accuracy", "generated"] > figures.loc["accuracy", "real"] - 0.05
    assert figures.loc[["nearest_real_max", "nearest_other_mean"], "generated"].max() < 0.7


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("cls", [CSGANAugmentation, DCGANAugmentation, VAEAugmentation])
def test_training_on_cuda(cls):
    assert np.isfinite(cls(n_steps=3, device="cuda").fit(X, y).sample(y)).all()


def test_fidelity_figures_on_planted_faults():
    real, labels = planted(40, 200)

    def figures(generated, generated_labels=labels):
        return fidelity_table(
            real, labels, generated, generated_labels, *planted(40, 200, 1), sfreq=100
        )["generated"]

    doubled = figures(2e-6 * real)
    assert doubled["spectral_distance_db"] == pytest.approx(20 * math.log10(2))
    assert doubled["covariance_distance"] == pytest.approx(math.sqrt(3) * math.log(4))
    assert doubled[["nearest_real_mean", "accuracy"]].tolist() == pytest.approx([1, 1])
    fresh = planted(40, 200, 2)[0]
    assert figures(fresh)["nearest_real_max"] < 0.3
    assert figures(fresh, 1 - labels)["accuracy"] == 0
    assert figures(fresh[labels] + 0.01 * fresh)["nearest_other_mean"] > 0.99
