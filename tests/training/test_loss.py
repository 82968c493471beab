import math

import numpy as np
import pytest
import torch
from braindecode import EEGClassifier
from braindecode.augmentation import AugmentedDataLoader, Mixup
from braindecode.training import mixup_criterion
from torch.nn.functional import cross_entropy, one_hot

from braindecode_aug import CropCatTemporal, MixedCrossEntropyLoss
from tests.support import LogPower, planted

generator = torch.Generator().manual_seed(0)
logits, lam = torch.randn(9, 3, generator=generator), torch.rand(9, generator=generator)
y_a, y_b = torch.randint(3, (2, 9), generator=generator)


def test_by_hand():
    three_to_one = torch.tensor([[math.log(3), 0.0]])
    labels = torch.tensor([0]), torch.tensor([1])
    loss = MixedCrossEntropyLoss()
    assert loss(three_to_one, (*labels, torch.tensor([0.8]))) == pytest.approx(
        -0.8 * math.log(0.75) - 0.2 * math.log(0.25)
    )
    # Per-trial weights shrink the loss; they are not divided out again.
    assert loss(three_to_one, (*labels, torch.tensor([[0.1, 0.0]]))) == pytest.approx(
        -0.1 * math.log(0.75)
    )


def test_agrees_with_braindecodes_criterion_on_log_probabilities():
    expected = mixup_criterion(logits.log_softmax(dim=1), (y_a, y_b, lam))
    torch.testing.assert_close(MixedCrossEntropyLoss()(logits, (y_a, y_b, lam)), expected)


@pytest.mark.parametrize("reduction", ["mean", "sum", "none"])
def test_agrees_with_torch_on_soft_labels(reduction):
    soft = lam[:, None] * one_hot(y_a, 3) + (1 - lam[:, None]) * one_hot(y_b, 3)
    settings = {"reduction": reduction, "label_smoothing": 0.1}
    loss = MixedCrossEntropyLoss(**settings)(logits, [y_a, y_b, lam])
    torch.testing.assert_close(loss, cross_entropy(logits, soft, **settings))


def test_an_unmixed_triple_equals_plain_labels_also_with_class_weights():
    weight = torch.tensor([1.0, 2.0, 5.0])
    for target in (y_a, (y_a, y_b, torch.ones(9)), (y_a, y_b, 1.0)):
        loss = MixedCrossEntropyLoss(weight)(logits, target)
        torch.testing.assert_close(loss, cross_entropy(logits, y_a, weight))


@pytest.mark.parametrize("mixer", [CropCatTemporal(0.5), Mixup(0.2)], ids=["cropcat", "mixup"])
def test_the_stock_classifier_and_loader_train_with_it(mixer):
    X, y = planted()
    torch.manual_seed(0)
    classifier = EEGClassifier(
        LogPower(),
        criterion=MixedCrossEntropyLoss,
        iterator_train=AugmentedDataLoader,
        iterator_train__transforms=[mixer],
        batch_size=8,
        lr=0.3,
        verbose=0,
    ).fit(X, y)
    np.testing.assert_allclose(classifier.predict_proba(X).sum(axis=1), 1, rtol=1e-5)
    assert classifier.score(*planted(seed=1)) > 0.9
