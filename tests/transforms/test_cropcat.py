import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from braindecode_aug import CropCatSpatial, CropCatTemporal
from tests.support import numbered


@given(
    st.sampled_from([CropCatTemporal, CropCatSpatial]),
    st.lists(st.integers(0, 3), min_size=1, max_size=12),
    st.integers(2, 30),
    st.floats(0, 0.5),
    st.booleans(),
)
def test_label_weight_equals_share_of_samples_kept(cls, labels, size, max_ratio, vectorised):
    X, y = numbered(len(labels), size, size), torch.tensor(labels)
    # Trials that need a gradient take the path that a GPU takes.
    out, (y_a, y_b, lam) = cls(0.8, max_ratio, size)(X.requires_grad_(vectorised), y)
    assert torch.equal(y_a, y)
    torch.testing.assert_close(lam, (out == X).float().mean(dim=(1, 2)))
    assert lam.min() >= 0.5
    for row in range(len(y)):
        partners = out[row][out[row] != row + 1].unique().long() - 1
        assert y[partners].tolist() == ([y_b[row]] if lam[row] < 1 else [])
        assert (y_b[row] != y[row]) == (lam[row] < 1)


@pytest.mark.parametrize("vectorised", [False, True])
def test_one_unbroken_stretch_comes_from_the_same_times(vectorised):
    X = (numbered(8, 2, 50) * 100 + torch.arange(50)).requires_grad_(vectorised)
    out = CropCatTemporal(max_ratio=0.5, random_state=0)(X, torch.arange(8) % 2)[0]
    assert torch.equal(out % 100, X % 100)
    assert not torch.equal(out, X)
    assert (out != X)[:, 0].int().diff().abs().sum(dim=1).max() <= 2


def test_mean_share_is_that_of_the_papers_draws_after_clipping():
    # With r ~ U(0, m) and a uniform centre, the edges cut off r²/4 on average: m/2 - m²/12.
    transform, y = CropCatTemporal(max_ratio=0.5, random_state=0), torch.arange(500) % 2
    shares = torch.cat([1 - transform(numbered(500, 1, 200), y)[1][2] for _ in range(40)])
    assert shares.mean() == pytest.approx(0.5 / 2 - 0.25 / 12, abs=0.003)


def test_partners_are_drawn_evenly_from_the_other_classes():
    y = torch.tensor([0] * 900 + [1, 2, 2])
    _, (_, y_b, lam) = CropCatTemporal(max_ratio=0.5, random_state=0)(numbered(903), y)
    assert (y_b[:900][lam[:900] < 1] == 2).float().mean() == pytest.approx(2 / 3, abs=0.05)


@pytest.mark.parametrize("max_ratio", [0.333, 1 / 3, 0.5])
def test_spatial_copies_at_most_one_of_three_channels(max_ratio):
    _, (*_, lam) = CropCatSpatial(1.0, max_ratio, 0)(numbered(200), torch.arange(200) % 2)
    assert set((3 * lam).round().tolist()) == {2, 3}


def test_a_ratio_above_half_is_refused():
    with pytest.raises(ValueError, match="max_ratio must be a number from 0 to 0.5, got 0.6"):
        CropCatTemporal(max_ratio=0.6)
