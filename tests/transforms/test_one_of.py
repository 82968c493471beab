"""OneOf gives each trial one of its transforms, and keeps the promises of any transform."""

import numpy as np
import pytest
import torch
from braindecode.augmentation import SignFlip, TimeReverse

import braindecode_aug as aug
from tests.support import numbered, planted, quick_classifier


@pytest.mark.slow
@pytest.mark.parametrize(
    "members",
    [
        [aug.TimeMask(), aug.TimeShift()],
        [aug.CropCatTemporal(), aug.CropCatSpatial(), aug.TimeShift()],
        [aug.SpectralSurrogate(), aug.SegmentRecombination()],
    ],
    ids=["plain", "mixers", "learning"],
)
def test_it_keeps_every_promise(members):
    aug.check_transform(aug.OneOf(members))


def test_each_trial_gets_one_transform_by_their_relative_chances():
    X = torch.tensor([[[1.0, 2.0]]]).repeat(4000, 1, 1)
    out = aug.OneOf([SignFlip(0.1), TimeReverse(0.3)], 0.8, random_state=0)(X)[:, 0, 0]
    shares = [(out == value).float().mean() for value in (1, -1, 2, -2)]
    np.testing.assert_allclose(shares, [0.2, 0.2, 0.6, 0], atol=0.02)


def test_the_label_weight_is_the_share_of_samples_kept_whichever_mixer_was_drawn():
    X, y = numbered(40), torch.arange(40) % 2
    either = aug.OneOf(
        [aug.CropCatTemporal(), aug.CropCatSpatial(), aug.TimeShift()], random_state=0
    )
    out, (_, _, lam) = either(X, y)
    assert 0 < (lam < 1).sum() < 40
    np.testing.assert_allclose(lam, (out == X).float().mean(dim=(1, 2)), atol=1e-6)


def test_a_classifier_fits_its_members_and_is_saved_with_it(tmp_path):
    X, y = planted()
    either = aug.OneOf([aug.SpectralSurrogate(), SignFlip(0.5)])
    net = quick_classifier(either, module="MShallowConvNet", max_epochs=1).fit(X, y)
    net.save(tmp_path / "net.npz")
    loaded = aug.AugmentedEEGClassifier.load(tmp_path / "net.npz")
    assert repr(loaded.transforms[0]) == repr(either)
    assert len(loaded.partial_fit(X, y).history) == 2
    assert not hasattr(aug.OneOf([aug.TimeMask()]), "fit")
