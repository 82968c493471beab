import copy

import numpy as np
import pytest
import torch

from braindecode_aug import models
from braindecode_aug.datasets import simulate_epochs
from braindecode_aug.models.classical import fbcsp
from braindecode_aug.spatial.covariance import stacked_filters
from tests.support import planted, quick_classifier

DECODERS = [models.ERACNN, models.MultilevelCNN, models.EEGTransformer]


@pytest.mark.slow
@pytest.mark.parametrize("cls", [*DECODERS, models.EEGLSTM])
@pytest.mark.parametrize("shape", [(22, 4, 1000), (3, 2, 101), (1, 5, 500)])
def test_takes_any_shape_and_every_weight_learns(cls, shape):
    model = cls(*shape)
    logits = model(torch.randn(3, shape[0], shape[2]))
    logits[:, 0].sum().add(logits[:, -1].square().sum()).backward()
    assert logits.shape == (3, shape[1])
    assert all(p.grad is not None and p.grad.isfinite().all() for p in model.parameters())
    assert cls.from_config(model.get_config()).get_output_shape() == (1, shape[1])


@pytest.mark.parametrize("cls", [models.ERACNN, models.MultilevelCNN])
def test_training_equals_that_of_pytorchs_own_layers_with_the_same_dropout(cls):
    model, x = cls(8, 4, 150).double(), torch.randn(16, 8, 150, dtype=torch.float64)
    stock = copy.deepcopy(model)
    for layer in stock.modules():
        for kind in (torch.nn.Conv2d, torch.nn.ELU, torch.nn.Dropout):
            if isinstance(layer, kind):
                layer.__class__ = kind
    found = []
    for network in (model, stock):
        torch.manual_seed(0)
        logits = network(x)
        found.append((logits, torch.autograd.grad(logits.square().sum(), network.parameters())))
    torch.testing.assert_close(*found)


def test_era_cnn_multiplies_the_groups_probability_by_the_classs():
    model, x = models.ERACNN(3, 4, 200).eval(), torch.randn(5, 3, 200)
    probability, of_group = model(x).exp(), model.group_head(model.trunk(x)).exp()
    torch.testing.assert_close(probability[:, [1, 2]].sum(dim=1), of_group[:, 0])
    torch.testing.assert_close(probability[:, [0, 3]].sum(dim=1), of_group[:, 1])
    with pytest.raises(ValueError, match="each of the 4 class indices once"):
        models.ERACNN(3, 4, 200, groups=[[0, 1], [1, 2]])


@pytest.mark.slow
@pytest.mark.parametrize("cls", DECODERS)
def test_learns_real_eeg(cls, read_2b):
    train, test = (
        read_2b(4, *s).crop(0.5, 2.5).decimate(3) for s in (["1train", "2train"], ["3test"])
    )
    classifier = quick_classifier(
        module=cls, lr=2e-3, max_epochs=25, batch_size=32, train_split=None
    )
    assert (
        classifier.fit(train).score(
            test, ["left_hand" if e == 1 else "right_hand" for e in test.events[:, 2]]
        )
        > 0.75
    )


def test_csp_cnn_has_the_lengths_of_the_papers_table():
    with torch.device("meta"):
        model = models.CSPCNN(22, 4, 1000)
    x, lengths = torch.zeros(2, 1, 16, 1000, device="meta"), []
    for layer in model.convolutions:
        x = layer(x)
        lengths.append(x.shape[3])
    assert list(dict.fromkeys(lengths)) == [1000, 326, 310, 51, 45, 22]
    assert [
        layer.in_features for layer in model.modules() if isinstance(layer, torch.nn.Linear)
    ] == [11264, 2048, 512, 128]


@pytest.mark.slow
def test_csp_cnn_gets_its_filters_from_the_training_part_and_learns():
    X, y = planted(40, 212)
    with pytest.raises(ValueError, match="Call fit_filters"):
        models.CSPCNN(3, 2, 212)(torch.from_numpy(X))
    classifier = quick_classifier(module="CSPCNN", lr=1e-4, batch_size=8).fit(X, y)
    np.testing.assert_allclose(classifier.module_.filters, stacked_filters(X[8:], y[8:]), atol=1e-5)
    assert classifier.score(*planted(40, 212, seed=1)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("n_classes", [2, 4])
def test_fbcsp_learns_flat_and_rank_deficient_data_with_four_components_a_band_and_class(n_classes):
    epochs = simulate_epochs(3, n_trials=240, n_classes=n_classes).set_eeg_reference()
    X, y = np.pad(epochs.get_data(), ((0, 0), (0, 1), (0, 0))), epochs.events[:, 2]
    model = fbcsp(125).fit(X[:160], y[:160])
    assert model[-1].n_features_in_ == 3 * 4 * (1 if n_classes == 2 else 4)
    assert model.score(X[160:], y[160:]) > 1 / n_classes + 0.15
