import pytest
import torch
from torch.nn import functional as F

from braindecode_aug.models import MShallowConvNet


@pytest.mark.parametrize(("n_chans", "n_outputs", "expected"), [(22, 4, 16_468), (3, 2, 4_034)])
def test_has_the_papers_number_of_parameters(n_chans, n_outputs, expected):
    model = MShallowConvNet(n_chans, n_outputs, 751, sfreq=250)
    assert sum(p.numel() for p in model.parameters()) == expected
    assert model.get_output_shape() == (1, n_outputs)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
def test_equals_its_layers_applied_one_by_one_with_bounded_weights():
    model = MShallowConvNet(4, 3, input_window_seconds=2.0, sfreq=100).eval().double()
    x = torch.randn(5, 4, 200, dtype=torch.float64)
    bounded = []
    with torch.no_grad():
        for layer, limit in ((model.conv_time, 2), (model.conv_spat, 2), (model.final_layer, 0.5)):
            layer.weight.mul_(100)
            bounded.append(limit * F.normalize(layer.weight.flatten(1)).view_as(layer.weight))
    assert bounded[0].shape[-1] == 12
    maps = F.conv2d(x[:, None], bounded[0], model.conv_time.bias, padding="same")
    power = F.avg_pool2d(F.conv2d(maps, bounded[1], model.conv_spat.bias) ** 2, (1, 75), (1, 22))
    expected = F.linear(model.bnorm(power.log()).flatten(1), bounded[2], model.final_layer.bias)
    torch.testing.assert_close(model(x), expected)


def test_a_trial_that_is_too_short_is_refused():
    with pytest.raises(ValueError, match="n_times is 50"):
        MShallowConvNet(3, 2, 50)


@pytest.mark.parametrize("n_chans", [3, 22])
@pytest.mark.parametrize(("size", "stride"), [(75, 22), (60, 20), (10, 25), (30, 1)])
def test_a_large_batch_gives_what_its_trials_give_one_by_one(n_chans, size, stride):
    torch.manual_seed(0)
    model = MShallowConvNet(n_chans, 2, 301, pool_time_length=size, pool_time_stride=stride)
    x = torch.randn(32, n_chans, 301, dtype=torch.float64)
    found = []
    for batch_size in (32, 1):  # A single trial takes PyTorch's own convolution and pooling.
        logits = torch.cat([model.double().eval()(batch) for batch in x.split(batch_size)])
        found.append((logits, torch.autograd.grad(logits.square().sum(), model.parameters())))
    torch.testing.assert_close(*found)
