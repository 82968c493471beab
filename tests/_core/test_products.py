"""Matrix products by other libraries than PyTorch's own."""

from unittest.mock import Mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.fx.experimental.proxy_tensor import make_fx

from braindecode_aug import models
from braindecode_aug._core import products
from braindecode_aug._core.products import product

pytestmark = pytest.mark.skipif(
    not (products._has_onednn() and products._has_openblas()), reason="needs oneDNN and OpenBLAS"
)
LAYOUTS = {
    "rows": lambda x: x,
    "columns": lambda x: x.mT.contiguous().mT,
    "with gaps": lambda x: x.repeat_interleave(2, dim=-1)[..., ::2],
    "repeated": lambda x: x[:1].expand_as(x),
}


@pytest.fixture(scope="module", autouse=True)
def one_thread_of_an_amd_processor():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(products, "_mkl_is_slow", lambda: True)
        patch.setattr(products, "_LEAST_WORK", 0)
        patch.setattr(torch, "get_num_threads", lambda: 1)
        yield


@given(
    stack=st.sampled_from([(), (1,), (3,)]),
    sizes=st.tuples(*[st.integers(1, 40)] * 3),
    layouts=st.tuples(*[st.sampled_from(list(LAYOUTS))] * 2),
)
def test_a_product_and_two_orders_of_its_gradients_are_pytorchs(stack, sizes, layouts):
    generator = torch.Generator().manual_seed(0)
    factors = [torch.randn(*stack, *shape, generator=generator) for shape in (sizes[:2], sizes[1:])]
    results = []
    for multiply in (torch.matmul, product):
        inputs = [factor.clone().requires_grad_() for factor in factors]
        out = multiply(*(LAYOUTS[name](x) for name, x in zip(layouts, inputs, strict=True)))
        first = torch.autograd.grad(out.square().mean(), inputs, create_graph=True)
        results.append((out, *first, *torch.autograd.grad(first[0].square().mean(), inputs)))
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    "network", [models.FastShallowFBCSPNet, models.FastDeep4Net, models.MShallowConvNet]
)
def test_a_networks_gradients_are_the_same_by_either_library(network, monkeypatch):
    torch.manual_seed(0)
    model, X = network(n_chans=22, n_outputs=2, n_times=500).eval(), torch.randn(8, 22, 500)
    monkeypatch.setattr(products, "_by_numpy", Mock(wraps=products._by_numpy))
    found = []
    for mkl_is_slow in (True, False):
        monkeypatch.setattr(products, "_mkl_is_slow", Mock(return_value=mkl_is_slow))
        found.append(torch.autograd.grad(model(X).square().sum(), list(model.parameters())))
    assert products._by_numpy.called
    torch.testing.assert_close(*found, atol=1e-3, rtol=1e-3)


@pytest.mark.slow
def test_tracers_and_batched_gradients_see_a_product():
    a, other, b = torch.randn(3, 2, 4, 4)
    torch.testing.assert_close(make_fx(product)(a, b)(other, b), other @ b)
    torch.testing.assert_close(torch.vmap(product, (0, None))(a[None], b)[0], a @ b)
    jacobians = [
        torch.autograd.functional.jacobian(multiply, (a, b), vectorize=True)
        for multiply in (product, torch.matmul)
    ]
    torch.testing.assert_close(*jacobians)


@pytest.mark.filterwarnings("error")
def test_an_overflow_gives_infinity_without_a_warning():
    huge = torch.full((2, 3, 3), 1e30)
    assert product(huge, huge).isposinf().all()


def test_several_threads_leave_a_stack_to_pytorch(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(np, "matmul", lambda *args, **kwargs: pytest.fail("NumPy uses one thread."))
    a = torch.randn(2, 3, 3)
    assert product(a, a).equal(a @ a)
