"""Matrix products by other libraries than PyTorch's own."""

import numpy as np
import pytest
import torch

from braindecode_aug import models
from braindecode_aug.models import products


@pytest.mark.parametrize("by_columns", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_onednns_products_and_their_gradients_are_the_usual_ones(by_columns):
    if not hasattr(torch.ops.mkldnn, "_linear_pointwise"):
        pytest.skip("This PyTorch has no oneDNN.")
    shapes = zip(((150, 130), (130, 140)), by_columns, strict=True)
    a, b = (torch.randn(s[::-1]).T if flip else torch.randn(s) for s, flip in shapes)
    results = []
    for multiply in (products._Product.apply, torch.mm):
        inputs = a.clone().requires_grad_(), b.clone().requires_grad_()
        out = multiply(*inputs)
        first = torch.autograd.grad(out.square().mean(), inputs, create_graph=True)
        results.append((out, *first, *torch.autograd.grad(first[0].square().sum(), inputs)))
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("network", [models.FastShallowFBCSPNet, models.MShallowConvNet])
def test_a_networks_gradients_are_the_same_by_either_library(network, monkeypatch):
    model, X = network(n_chans=22, n_outputs=2, n_times=400).eval(), torch.randn(8, 22, 400)
    found = []
    for least in (0, np.inf):
        monkeypatch.setattr(products, "_LEAST_WORK", least)
        found.append(torch.autograd.grad(model(X).square().sum(), list(model.parameters())))
    torch.testing.assert_close(*found, atol=1e-3, rtol=1e-3)
