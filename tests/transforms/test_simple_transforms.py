import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from braindecode_aug import ChannelReflection, CutOut, SegmentRecombination, TimeMask, TimeShift
from tests.support import numbered


def test_time_mask_zeroes_one_stretch_of_the_stated_length():
    zero = TimeMask(1.0, 0.1, 0)(numbered(30, 3, 200)) == 0
    assert (zero.sum(dim=2) == 20).all()
    assert zero[:, 0].int().diff().abs().sum(dim=1).max() == 2
    assert torch.equal(zero[:, 0], zero[:, 2])


def test_cutout_zeroes_rectangles_of_the_papers_size():
    one = CutOut(1.0, n_regions=1, random_state=0)(numbered(30, 8, 100)) == 0
    assert (one.any(dim=2).sum(dim=1) == 2).all()
    assert (one.sum(dim=(1, 2)) == 2 * 50).all()
    three = (CutOut(1.0, random_state=0)(numbered(200, 8, 100)) == 0).sum(dim=(1, 2))
    assert three.min() >= 100
    assert three.max() == 300


@given(st.integers(1, 50), st.integers(1, 12))
def test_recombination_takes_every_sample_from_the_same_class_and_time(n_times, n_segments):
    X, y = numbered(12, 2, n_times) * 100 + torch.arange(n_times), torch.arange(12) % 3
    out, labels = SegmentRecombination(1.0, n_segments, 0)(X, y)
    source = (out // 100 - 1).long()
    assert torch.equal(labels, y)
    assert torch.equal(out % 100, X % 100)
    assert (y[source] == y[:, None, None]).all()
    assert (source[:, 0].diff() != 0).sum(dim=1).max() < n_segments


def test_time_shift_matches_numpys_reflection_at_every_offset():
    ramp = np.arange(20.0)
    padded = np.pad(ramp, 4, mode="reflect")
    out = TimeShift(1.0, 0.2, 0)(np.tile(ramp, (200, 1, 1)))
    assert {tuple(row) for row in out[:, 0].tolist()} == {
        tuple(padded[i : i + 20]) for i in range(9)
    }


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["C3", "Cz", "C4"], [2, 1, 0]),
        (["Fp1", "FP2", "ft9", "FT10", "C5", "FCC3h", "FCC4h"], [1, 0, 3, 2, 4, 6, 5]),
        (["C3..", "EEG C4-Ref", "EOG1", "EOG2"], [1, 0, 2, 3]),
    ],
)
def test_reflection_pairs_channels_by_name(names, order):
    X = torch.arange(float(len(names))).expand(1, 5, -1).transpose(1, 2)
    assert ChannelReflection(names, [], 1.0)(X, torch.tensor([0]))[0][0, :, 0].tolist() == order


def test_reflection_swaps_only_sided_labels_and_only_of_mirrored_trials():
    X, y = torch.randn(40, 2, 5), torch.arange(40) % 4
    out, labels = ChannelReflection(["C3", "C4"], (1, 2), 0.5, 0)(X, y)
    mirrored = (out != X).flatten(1).any(dim=1)
    assert torch.equal(labels, torch.where(mirrored, torch.tensor([0, 2, 1, 3])[y], y))
    named = ChannelReflection(["C3", "C4"], probability=1.0)(X[:2], ["Left hand", "feet"])[1]
    assert named.tolist() == ["Right hand", "feet"]


def test_reflection_does_not_guess():
    with pytest.raises(ValueError, match="cannot tell which integer labels"):
        ChannelReflection(["C3", "C4"])(torch.ones(2, 2, 5), torch.tensor([0, 1]))
    with pytest.raises(ValueError, match="no left-right pair"):
        ChannelReflection(["EEG1", "EEG2"])
    with pytest.raises(ValueError, match="2 names, but X has 3 channels"):
        ChannelReflection(["C3", "C4"], (0, 1))(torch.ones(2, 3, 5), torch.tensor([0, 1]))
