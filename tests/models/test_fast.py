import copy
import re

import braindecode.models as stock
import mne
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from braindecode_aug import models
from braindecode_aug.models import convolution, fast_layers, first_blocks
from braindecode_aug.models.convolution import convolve
from braindecode_aug.models.first_blocks import filtered_moments, spectra_of
from braindecode_aug.models.lookup import build_model
from braindecode_aug.models.stand_ins import is_untouched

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
    ("ShallowFBCSPNet", 8, 300, {"pool_time_stride": 22}),
    ("Deep4Net", 8, 2400, {}),
    ("EEGConformer", 22, 300, {"num_layers": 2}),
    ("EEGConformer", 3, 211, {"num_layers": 1, "activation": nn.GELU, "att_drop_prob": 0.1}),
    ("ATCNet", 22, 700, {}),
    ("ATCNet", 3, 320, {"conv_max_norm_const": 0.6}),
    ("EEGTCNet", 22, 500, {}),
    ("EEGTCNet", 3, 333, {"kern_length": 31, "activation": nn.GELU, "depth_multiplier": 3}),
    ("CTNet", 22, 500, {"num_layers": 2}),
    ("CTNet", 3, 1500, {"num_layers": 1, "kernel_size": 33}),
]


@pytest.fixture(autouse=True)
def even_small_batches_take_the_fast_path(monkeypatch):
    monkeypatch.setattr(convolution, "FEW_VALUES", 0)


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
    gradients = torch.cat([p.grad.flatten() for p in model.parameters() if p.grad is not None])
    return {
        "output": out,
        "input gradient": x.grad,
        "gradients": gradients,
        **dict(model.named_buffers()),
    }


@pytest.mark.slow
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
    mean, variance, count = filtered_moments(
        x[None], spectra_of(x[None], size), kernels, (size // 2, size // 2)
    )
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
    forward = type(first).forward

    def spy(layer, x):
        calls.extend(["stock"] * (layer is first))
        return forward(layer, x)

    monkeypatch.setattr(type(first), "forward", spy)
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


NAMES = [name.removeprefix("Fast") for name in models.__all__ if name.startswith("Fast")]


@given(st.integers(1, 12), st.integers(1, 70), st.integers(0, 400), st.booleans())
def test_every_way_to_convolve_gives_pytorchs_result(n_channels, size, extra, is_channels_last):
    x = torch.randn(9, n_channels, size + extra, dtype=torch.float64, requires_grad=True)
    weight = torch.randn(5, n_channels, size, dtype=torch.float64, requires_grad=True)
    expected = torch.conv1d(x, weight)
    found = convolve(x.mT.contiguous() if is_channels_last else x.mT, weight).mT
    torch.testing.assert_close(found, expected)
    gradients = (torch.autograd.grad(y.sin().sum(), (x, weight)) for y in (found, expected))
    torch.testing.assert_close(*gradients)


def test_pooling_that_forgets_its_input_has_the_right_derivatives():
    x = torch.randn(2, 3, 1, 11, dtype=torch.float64, requires_grad=True)

    def pool(x):
        return fast_layers._MaxPool.apply(fast_layers.as_map(x[:, :, 0]), (1, 3), (1, 2))[0]

    torch.testing.assert_close(pool(x), nn.functional.max_pool2d(x, (1, 3), (1, 2)))
    options = {"check_undefined_grad": False}
    assert torch.autograd.gradcheck(pool, x, check_forward_ad=True, **options)
    assert torch.autograd.gradgradcheck(pool, x, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_batches_done_in_parts_or_of_one_trial_match_stock(name, monkeypatch):
    for module in (convolution, first_blocks):
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 50_000)
    theirs, ours = (model.double() for model in twins(name, 8, 640, {}))
    for n_trials in (7, 1):
        x = torch.randn(n_trials, 8, 640, dtype=torch.float64)
        torch.testing.assert_close(observe(ours, x), observe(theirs, x))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("ShallowFBCSPNet", "EEGNet", "Deep4Net", "EEGTCNet")),
        ("ShallowFBCSPNet", {"batch_norm": False}),
    ],
)
def test_second_and_forward_derivatives_and_vmap_match_stock(name, options):
    x = torch.randn(4, 8, 640, dtype=torch.float64)

    def derivatives(model):
        trials = x.clone().requires_grad_()
        (slope,) = torch.autograd.grad(model(trials).sin().sum(), trials, create_graph=True)
        (curvature,) = torch.autograd.grad(slope.square().sum(), trials)
        each = torch.vmap(torch.func.grad(lambda one: model(one[None]).sin().sum()))(x)
        return curvature, each, torch.func.jvp(model, (x,), (x.flip(0),))[1]

    pair = twins(name, 8, 640, options)
    torch.testing.assert_close(*(derivatives(model.double().eval()) for model in pair))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ShallowFBCSPNet", "EEGNet", "CTNet"])
def test_large_offsets_cost_no_more_precision_than_in_stock(name):
    theirs, ours = twins(name, 8, 640, {})
    x = torch.randn(4, 8, 640) + 1000 * torch.randn(8, 1)
    exact = observe(copy.deepcopy(theirs).double(), x.double())["output"]
    errors = [(observe(model, x)["output"] - exact).abs().max() for model in (theirs, ours)]
    assert errors[1] < 10 * errors[0] + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_hooks_are_called_and_a_replaced_norm_is_used(name):
    pair, calls = [model.eval() for model in twins(name, 8, 640, {})], []
    x = torch.randn(3, 8, 640)
    path, norm = next(m for m in pair[1].named_modules() if isinstance(m[1], nn.BatchNorm2d))
    with norm.register_forward_hook(lambda *_: calls.append(1)):
        pair[1](x)
    assert calls == [1]
    for model in pair:
        model.set_submodule(path, nn.InstanceNorm2d(norm.num_features))
    torch.testing.assert_close(*(model.eval()(x) for model in pair), atol=1e-4, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*NAMES, "MShallowConvNet"])
def test_names_select_them_and_torchscript_takes_them(name):
    facts = {"chs_info": mne.create_info(8, 250.0, "eeg")["chs"], "sfreq": 250.0}
    model = build_model(name, {"n_outputs": 2, "n_times": 640, **facts}, {}).eval()
    assert type(model).__module__.startswith("braindecode_aug")
    x = torch.randn(2, 8, 640)
    scripted = torch.jit.script(model)
    if name not in ("EEGNet", "EEGTCNet", "ATCNet"):  # whose bounded weights TorchScript cannot run
        torch.testing.assert_close(scripted(x), model(x), atol=1e-4, rtol=1e-4)


class Shifted(nn.Module):
    """Stands for any layer of a user's own."""

    def forward(self, x):
        return 1.5 * x + 0.25 * x.flip(-1)


def wrapped(parent, name):
    setattr(parent, name, nn.Sequential(getattr(parent, name), Shifted()))


def subclassed(parent, name):
    layer = getattr(parent, name)
    forward = type(layer).forward
    layer.__class__ = type("Own", (type(layer),), {"forward": lambda *a: Shifted()(forward(*a))})


def preceded(parent, name):
    layers = list(parent._modules.items())
    layers.insert([key for key, _ in layers].index(name), ("added", Shifted()))
    parent._modules.clear()
    parent._modules.update(layers)


def reconfigured(parent, name):
    layer = getattr(parent, name)
    if isinstance(layer, nn.Conv2d):
        layer.bias = nn.Parameter(torch.linspace(-1, 1, layer.out_channels))
        layer.padding_mode = "circular"
    elif isinstance(layer, nn.AvgPool2d):
        layer.divisor_override = 3
    elif isinstance(layer, nn.Dropout):
        setattr(parent, name, nn.Dropout1d(0.5))
    else:
        layer.forward = lambda *a, stock=layer.forward: Shifted()(stock(*a))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("alter", [wrapped, subclassed, preceded, reconfigured])
@pytest.mark.parametrize("name", NAMES)
def test_after_altering_any_layer_the_outputs_are_those_of_stock(name, alter):
    x = 10 * torch.randn(2, 4, 500, generator=torch.Generator().manual_seed(0))
    networks = twins(name, 4, 500, {})
    # Attention blocks repeat; the first of each kind stands for the rest.
    paths = [p for p, _ in networks[0].named_modules() if p and "parametrizations" not in p]
    paths = [p for p in paths if not re.search(r"(transformer|layers|blocks)\.[1-9]", p)]
    n_compared = 0
    for path in paths:
        outputs = []
        for network in map(copy.deepcopy, networks):
            parent, _, child = path.rpartition(".")
            torch.manual_seed(0)
            try:
                alter(network.get_submodule(parent), child)
                outputs.append(network(x).detach())
            except (TypeError, AttributeError, RuntimeError, ValueError):
                outputs.append(None)  # The stock network cannot take every change either.
        assert (outputs[0] is None) == (outputs[1] is None), path
        if outputs[0] is not None:
            torch.testing.assert_close(*outputs, atol=2e-3, rtol=2e-3, equal_nan=True, msg=path)
            n_compared += 1
    assert n_compared > len(paths) / 2


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_with_a_new_head_keeps_the_fast_path(name):
    network = copy.deepcopy(getattr(models, f"Fast{name}")(n_chans=4, n_outputs=2, n_times=500))
    network(torch.randn(2, 4, 500))
    network.final_layer = nn.Identity()
    assert is_untouched(network.double().eval())


def test_eegnet_spends_no_time_on_checking_its_layers_for_one_short_trial(monkeypatch):
    monkeypatch.undo()  # Small batches take their usual path again.
    checked = []
    monkeypatch.setattr("braindecode_aug.models.stand_ins.is_untouched", checked.append)
    network = models.FastEEGNet(n_chans=3, n_outputs=2, n_times=320).eval()
    network(torch.randn(1, 3, 320))
    assert not checked
    network(torch.randn(2, 3, 320))
    assert checked == [network]
