import pytest
import torch

from braindecode_aug import models
from tests.support import quick_classifier

DECODERS = [models.ERACNN, models.MultilevelCNN, models.EEGTransformer]


@pytest.mark.parametrize("cls", DECODERS)
@pytest.mark.parametrize("shape", [(22, 4, 1000), (3, 2, 101), (1, 5, 500)])
def test_takes_any_shape_and_every_weight_learns(cls, shape):
    model = cls(*shape)
    logits = model(torch.randn(3, shape[0], shape[2]))
    logits[:, 0].sum().add(logits[:, -1].square().sum()).backward()
    assert logits.shape == (3, shape[1])
    assert all(p.grad is not None and p.grad.isfinite().all() for p in model.parameters())
    assert cls.from_config(model.get_config()).get_output_shape() == (1, shape[1])


def test_era_cnn_multiplies_the_groups_probability_by_the_classs():
    model, x = models.ERACNN(3, 4, 200).eval(), torch.randn(5, 3, 200)
    probability, of_group = model(x).exp(), model.group_head(model.trunk(x)).exp()
    torch.testing.assert_close(probability[:, [1, 2]].sum(dim=1), of_group[:, 0])
    torch.testing.assert_close(probability[:, [0, 3]].sum(dim=1), of_group[:, 1])
    with pytest.raises(ValueError, match="each of the 4 class indices once"):
        models.ERACNN(3, 4, 200, groups=[[0, 1], [1, 2]])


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
