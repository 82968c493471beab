import braindecode.models as stock
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from braindecode_aug import models
from braindecode_aug.models.fast_layers import filtered_moments

CASES = [
    ("ShallowFBCSPNet", 22, 300, {}),
    ("ShallowFBCSPNet", 3, 211, {"batch_norm": False, "pool_time_stride": 7, "n_filters_spat": 9}),
    ("ShallowFBCSPNet", 5, 200, {"pool_mode": "max", "conv_nonlin": torch.abs}),
    ("ShallowFBCSPNet", 2, 300, {"final_conv_length": 3, "filter_time_length": 8}),
    ("EEGNet", 22, 256, {}),
    ("EEGNet", 3, 201, {"kernel_length": 33, "D": 3, "F1": 4, "pool_mode": "max"}),
    (
        "EEGNet",
        4,
        64,
        {"batch_norm_momentum": None, "activation": nn.GELU},
    ),
    ("EEGNet", 4, 100, {"kernel_length": 2, "final_layer_with_constraint": True}),
    ("EEGNet", 1, 40, {}),
    ("Deep4Net", 22, 450, {}),
    ("Deep4Net", 3, 600, {"batch_norm": False, "activation_later_conv_nonlin": nn.GELU}),
    ("Deep4Net", 3, 700, {"stride_before_pool": True, "final_conv_length": 2}),
    ("Deep4Net", 2, 450, {"activation_first_conv_nonlin": nn.Softplus}),
]


def twins(name, n_chans, n_times, options):
    torch.manual_seed(0)
    shape = {"n_chans": n_chans, "n_outputs": 3, "n_times": n_times}
    theirs, ours = (
        cls(**shape, **options) for cls in (getattr(stock, name), getattr(models, f"Fast{name}"))
    )
    with torch.no_grad():  # away from the zero biases and unit scales that would hide mistakes
        for parameter in theirs.parameters():
            parameter.add_(0.1 * torch.randn_like(parameter) * (parameter.ndim == 1))
    ours.load_state_dict(theirs.state_dict())
    theirs.load_state_dict(ours.state_dict())
    return theirs, ours


def observe(model, x):
    model.zero_grad()
    x = x.clone().requires_grad_()
    torch.manual_seed(1)
    out = model(x)
    out.sin().sum().backward()
    gradients = torch.cat([p.grad.flatten() for p in model.parameters()])
    return {
        "output": out,
        "input gradient": x.grad,
        "gradients": gradients,
        **dict(model.named_buffers()),
    }


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 3e-4)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}-{case[1]}x{case[2]}")
def test_outputs_gradients_and_statistics_match_stock(case, dtype, tolerance):
    theirs, ours = (model.to(dtype) for model in twins(*case))
    x = 5 * torch.randn(4, case[1], case[2], dtype=dtype) + 2
    for training in (True, True, False):
        expected, found = observe(theirs.train(training), x), observe(ours.train(training), x)
        assert found.keys() == expected.keys()
        for name, value in expected.items():
            assert (found[name] - value).abs().max() <= tolerance * value.abs().max() + 1e-12, name


@given(st.integers(1, 12), st.integers(0, 20), st.floats(0, 1e4))
def test_moments_equal_those_of_the_convolution_itself(size, extra, offset):
    x, kernels = torch.randn(5, size + extra) + offset, torch.randn(3, size)
    filtered = torch.conv1d(x[:, None].double(), kernels[:, None].double(), padding=size // 2)
    mean, variance, count = filtered_moments(x, kernels, size // 2)
    assert count == filtered[:, 0].numel()
    torch.testing.assert_close(mean, filtered.mean(dim=(0, 2)))
    torch.testing.assert_close(
        variance, filtered.var(dim=(0, 2), correction=0), rtol=1e-5, atol=1e-6
    )


@pytest.mark.parametrize(
    "case", [CASES[0], CASES[4], CASES[9]], ids=lambda case: f"{case[0]}-{case[1]}x{case[2]}"
)
def test_the_default_options_take_the_fast_path_and_hooks_the_stock_one(case, monkeypatch):
    theirs, ours = (model.eval() for model in twins(*case))
    x, calls = torch.randn(2, case[1], case[2]), []
    first = list(ours.children())[2]
    forward = first.forward
    monkeypatch.setattr(first, "forward", lambda x: calls.append("stock") or forward(x))
    ours(x)
    assert calls == []
    first.register_forward_hook(lambda *_: calls.append("hook"))
    assert torch.equal(ours(x), theirs(x))
    assert calls == ["stock", "hook"]


@pytest.mark.parametrize("name", ["ShallowFBCSPNet", "Deep4Net"])
def test_dense_prediction_matches_stock(name):
    pair = [model.eval() for model in twins(name, 3, 600, {"final_conv_length": 2})]
    for model in pair:
        model.to_dense_prediction_model()
    x = torch.randn(2, 3, 600)
    torch.testing.assert_close(pair[1](x), pair[0](x))


def test_the_config_round_trips():
    model = models.FastEEGNet(n_chans=3, n_outputs=2, n_times=200, F1=4)
    assert models.FastEEGNet.from_config(model.get_config()).F1 == 4
