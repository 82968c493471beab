"""CS-GAN with the paper's own architecture."""

import gzip
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

from braindecode_aug import CSGANAugmentation
from braindecode_aug.generative.adversarial import Branch, critic_loss, generator_losses
from braindecode_aug.generative.csgan import paper as csgan_training
from braindecode_aug.generative.csgan.losses import covariance_loss, eigenvalue_loss
from braindecode_aug.generative.csgan.paper import PaperTraining
from braindecode_aug.generative.csgan.paper_networks import PaperCritic, PaperGenerator
from tests import stand_in
from tests.support import planted, quick_classifier

X, y = planted(4, 1000)
RELEASED = Path(__file__).parents[1] / "formats" / "release-0.2.0"
paper = partial(
    CSGANAugmentation, 1.0, "paper", n_steps=2, batch_size=1, verbose=False, random_state=0
)


def shapes_after(layers, x, kinds):
    return [
        tuple(x.shape[1:])
        for layer in layers
        if (x := layer(x)) is not None and isinstance(layer, kinds)
    ]


@pytest.mark.parametrize(
    ("n_channels", "n_noise", "heights", "n_classes", "k"),
    [(22, 1600, [6, 8, 10, 22, 22], 4, 4), (3, 200, [1, 1, 2, 3, 3], 2, 1)],
)
def test_the_networks_have_the_papers_shapes(n_channels, n_noise, heights, n_classes, k):
    with torch.device("meta"):
        generator = PaperGenerator(n_channels, 1000)
        critic = PaperCritic(n_channels, 1000, n_classes, k)
        maps = shapes_after(generator.layers, torch.zeros(2, n_noise), nn.ConvTranspose2d)
        assert maps == list(
            zip([128, 128, 64, 32, 1], heights, [162, 496, 995, 999, 1000], strict=True)
        )
        for layers, rows in ((critic.eeg, n_channels), (critic.spatial, n_classes * k)):
            kinds = (nn.Conv2d, nn.MaxPool2d, nn.Flatten)
            lengths = [
                shape[-1] for shape in shapes_after(layers, torch.zeros(2, rows, 1000), kinds)
            ]
            assert list(dict.fromkeys(lengths)) == [978, 962, 160, 154, 25, 750]


def test_norms_and_initial_weights_are_the_authors():
    torch.manual_seed(0)
    layers, noise = PaperGenerator(3, 1000).layers, torch.randn(3, 200)
    alone = nn.BatchNorm2d(128, eps=0.8)  # on a batch of one trial
    maps = nn.functional.leaky_relu(layers[0](noise), 0.2).view(3, 1, 128, 1, 50)
    first = nn.Sequential(*list(layers)[:4])
    torch.testing.assert_close(first(noise), torch.cat([alone(one) for one in maps]))
    weight = next(w for w in PaperCritic(3, 1000, 2, 1).parameters() if w.shape[-1] == 17)
    assert weight.std().item() == pytest.approx((2 / 1.04 / (30 * 17)) ** 0.5, rel=0.03)


@pytest.mark.parametrize(("n_trials", "n_steps"), [(25, 1650), (26, 3300)])
def test_the_budget_doubles_above_25_trials_a_class(n_trials, n_steps):
    gan = CSGANAugmentation(architecture="paper")
    gan.class_counts_, gan.trial_shape_ = np.array([n_trials] * 2), (3, 1000)
    assert (gan.count_steps(), gan.stored_bytes(gan.class_counts_, 3, 1000)) == (
        n_steps,
        2 * 750 * 3 * 1000 * 2,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("n_channels", "n_classes", "k"), [(3, 2, 1), (22, 4, 4)])
def test_the_quick_critic_has_the_gradients_of_the_plain_layers(n_channels, n_classes, k):
    torch.manual_seed(0)
    critic = PaperCritic(n_channels, 1000, n_classes, k).double()
    real, fake = torch.randn(2, 2, n_channels, 1000, dtype=torch.float64)
    filters = torch.randn(n_classes * k, n_channels, dtype=torch.float64)

    def gradients(eeg, spatial):
        torch.manual_seed(1)
        branches = [Branch(nn.Identity(), eeg), Branch(filters.matmul, spatial, 0.1)]
        loss, made = critic_loss(branches, real, fake), fake.clone().requires_grad_()
        to_generator = torch.autograd.grad(generator_losses(branches, {}, made)["generator"], made)
        return loss, *torch.autograd.grad(loss, list(critic.parameters())), *to_generator

    plain = gradients(nn.Sequential(*critic.eeg), nn.Sequential(*critic.spatial))
    torch.testing.assert_close(gradients(critic.eeg, critic.spatial), plain)


@pytest.mark.parametrize("loss", ["critic", "spatial critic", "covariance", "eigenvalue"])
def test_each_loss_can_carry_a_gradient_to_the_generator(loss):
    torch.manual_seed(0)
    generator, critic = PaperGenerator(3, 1000), PaperCritic(3, 1000, 2, 2)
    made = generator(torch.randn(2, 200))
    losses = {
        "critic": critic.eeg(made).mean(),
        "spatial critic": critic.spatial(torch.randn(4, 3) @ made).mean(),
        "covariance": covariance_loss(torch.diag(torch.tensor([1.0, 0, 0])), 0.1, 0.1, made),
        "eigenvalue": eigenvalue_loss(torch.randn(2, 3), made),
    }
    losses[loss].backward()
    weights = [p for p in generator.parameters() if p.ndim > 1]
    assert all(p.grad.isfinite().all() and p.grad.abs().max() > 0 for p in weights)


@pytest.mark.slow
def test_the_two_losses_are_left_out_unless_they_are_given_weights():
    assert list(paper(n_steps=1).fit(X, y).losses_) == ["critic", "generator"]
    assert "covariance" in paper(n_steps=1, covariance_weight=3).fit(X, y).losses_


def test_other_shapes_are_refused():
    with pytest.raises(ValueError, match="got 3 × 64"):
        paper().fit(*planted(4, 64))


@pytest.mark.slow
def test_no_drawn_trial_comes_twice_before_all_have_come(tmp_path):
    gan = paper().fit(X, y)
    first = gan.sample([0, 1, 0, 0])
    gan.save(tmp_path / "gan.npz")
    twins = CSGANAugmentation.load(tmp_path / "gan.npz"), pickle.loads(pickle.dumps(gan))
    rest = gan.sample([0] * 7 + [1] * 9)
    assert len(np.unique(np.concatenate([first, rest]), axis=0)) == 20
    np.testing.assert_array_equal(gan.sample([0, 1]), first[:2])
    for twin in twins:
        np.testing.assert_array_equal(twin.sample([0] * 7 + [1] * 9), rest)


@pytest.mark.slow
def test_a_killed_fit_resumes_and_ends_like_an_unbroken_one(tmp_path, monkeypatch):
    updates, update = [], PaperTraining.update

    def killed_once(self, trials):
        updates.append(len(self.history))
        if len(updates) == 4:
            raise KeyboardInterrupt
        return update(self, trials)

    unbroken = paper().fit(X, y)
    monkeypatch.setattr(csgan_training, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(PaperTraining, "update", killed_once)
    with pytest.raises(KeyboardInterrupt):
        paper(checkpoint=tmp_path).fit(X, y)
    resumed = paper(checkpoint=tmp_path).fit(X, y)
    assert updates == [0, 1, 0, 1, 1]
    np.testing.assert_array_equal(resumed.sample(y), unbroken.sample(y))
    assert resumed.losses_.equals(unbroken.losses_)

    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(ValueError, match="checkpoint .* is damaged"):
        resumed.fit(X, y)
    resumed.fit(X[::-1], y)  # Other trials have checkpoints of their own.
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.slow
def test_it_trains_and_hands_out_trials_on_a_device(tmp_path):
    with stand_in.attached() as device:
        gan = paper(n_steps=1, device=device, checkpoint=tmp_path).fit(X, y)
        there, _ = gan(torch.from_numpy(X).to(device), torch.from_numpy(y).to(device))
        assert there.device.type == device
        there = there.cpu()
    torch.testing.assert_close(there, paper(n_steps=1).fit(X, y)(X, y)[0], atol=0.02, rtol=0.02)


@pytest.mark.slow
def test_generators_of_earlier_releases_sample_as_they_did(tmp_path):
    """Their weights were replaced with a repeating pattern, to keep the files small."""
    saved = CSGANAugmentation.load(RELEASED / "paper-csgan.npz")
    saved.save(tmp_path / "again.npz")
    pickled = pickle.loads(gzip.decompress((RELEASED / "paper-csgan.pkl.gz").read_bytes()))
    for gan in (saved, pickled, CSGANAugmentation.load(tmp_path / "again.npz")):
        expected = np.load(RELEASED / "paper-csgan-samples.npy")
        np.testing.assert_allclose(gan.sample([0, 1])[..., ::10], expected, atol=1e-5)


@pytest.mark.slow
def test_an_unseeded_classifier_resumes_and_a_lost_block_is_found(tmp_path):
    gan = paper(n_steps=1, checkpoint=tmp_path, random_state=None)
    net = quick_classifier(gan, max_epochs=0, train_split=None, random_state=None)
    net.fit(X, y).fit(X, y)
    first, _ = sorted(tmp_path.iterdir())
    content = bytearray(first.read_bytes())
    content[8192:12288] = bytes(4096)
    first.write_bytes(content)
    with pytest.raises(ValueError, match="checkpoint .* is damaged"):
        net.fit(X, y)


def test_a_checkpoint_without_effect_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="checkpoint has no effect"):
        CSGANAugmentation(n_steps=1, checkpoint=tmp_path, verbose=False).fit(X[..., :64], y)
