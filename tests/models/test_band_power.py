import numpy as np
import pytest
from sklearn.base import clone

import braindecode_aug as aug
from tests.support import CHANNELS, SIDES, as_epochs, planted

X, y = planted(40, 200)  # The left hand is louder at C3, as when C4 is weakened.


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_finds_the_planted_side_with_labels_of_any_kind_or_none(order):
    names = [CHANNELS[i] for i in order]
    epochs, model = as_epochs(X[:, order], y, names), aug.BandPowerRatio()
    assert model.fit(epochs).predict(epochs).tolist() == SIDES[y].tolist()
    assert model.fit(epochs, 5 - y).predict(epochs).tolist() == (5 - y).tolist()
    model = clone(aug.BandPowerRatio(ch_names=names, sfreq=100))
    assert model.fit(X[:, order]).predict(X[:, order]).tolist() == SIDES[y].tolist()


def test_learns_nothing_from_the_labels():
    epochs, shuffled = as_epochs(X, y), np.random.default_rng(0).permutation(SIDES[y])
    assert aug.BandPowerRatio().fit(epochs, shuffled).score(epochs, SIDES[y]) == 1


def test_refuses_other_channels_and_classes():
    with pytest.raises(ValueError, match="C3 and C4"):
        aug.BandPowerRatio().fit(as_epochs(X, y, ["C3", "Cz", "Pz"]))
    with pytest.raises(ValueError, match="left hand from the right"):
        aug.BandPowerRatio().fit(as_epochs(X, y, names=["hands", "feet"]))
