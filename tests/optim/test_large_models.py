"""Reused buffers and the fused kernel give what the plain rules give."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.testing import assert_close

from common import games, methods, solve
from common.linalg.buffers import Buffers, spare
from common.optim import GameOptimizer, _fused

ADAM = methods.Adam((0.5, 0.9))
SIZE = 2**15


def test_a_buffer_is_used_again_only_once_no_view_of_it_is_left():
    like = torch.empty(SIZE)
    assert spare(like) is None
    with Buffers().in_use():
        view = spare(like)[:1]
        address = view.data_ptr()
        other = spare(like)
        assert other.data_ptr() != address
        del view
        assert spare(like).data_ptr() == address


@pytest.mark.parametrize(
    "method",
    [
        methods.Extragradient((0.1, 0.2), momentum=0.1, alternating=True, adaptive=ADAM),
        methods.Averaged(methods.Lookahead(methods.Optimistic(0.1, adaptive=(ADAM, None)), 2)),
        methods.GDAAM(0.1, 3, ridge=0.1, adaptive=methods.RMSProp()),
        methods.CGD(0.1),
    ],
    ids=lambda method: type(method).__name__,
)
def test_buffers_change_no_bit(method):
    def f(x, y):
        return x.sin() @ y + x @ x / 4

    x, y = (torch.linspace(k, 2, SIZE).requires_grad_() for k in (-1, 0))
    run, optimizer = solve(games.ZeroSum(f), method, x, y, 5, tol=0), GameOptimizer(x, y, method)
    for _ in range(5):
        optimizer.step(lambda: f(x, y))
        with pytest.raises(FloatingPointError):
            optimizer.step(lambda: f(x, y) * torch.nan)
    assert_close((x, y), (run.x, run.y), rtol=0, atol=0)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    alternating=st.booleans(),
    first_beta=st.sampled_from([-0.3, 0.0, 0.9]),
    zero_sum=st.booleans(),
    clip=st.sampled_from([None, 0.5]),
    steps=st.lists(
        st.tuples(st.sampled_from(["x", "y", "both"]), st.booleans(), st.booleans()),
        min_size=3,
        max_size=6,
    ),
)
def test_the_fused_kernel_can_take_any_step_of_gda(alternating, first_beta, zero_sum, clip, steps):
    def train(ever_fused):
        a, b, y = (nn.Parameter(torch.linspace(k, 2, 3).double()) for k in (-1, 0.5, 1))
        method = methods.GDA((0.1, 0.2), alternating, adaptive=methods.Adam((first_beta, 0.9)))
        groups = [{"params": a, "lr": 0.3}, {"params": b}]
        optimizer = GameOptimizer(groups, y, method, weight_decay=0.1, max_grad_norm=clip)
        assert _fused.applies(optimizer._oracle, method, optimizer.param_groups)

        def closure():
            f = (a.sin() + b**2) @ y
            return f if zero_sum else (f, (y - a).square().sum())

        for movers, thawed, fused in steps:
            b.requires_grad_(thawed)
            optimizer._oracle.parameters.plain = fused and ever_fused
            optimizer.step(closure, movers)
        return a, b, y, optimizer.state_dict()["values"], optimizer.evaluations

    assert_close(train(True), train(False), rtol=1e-12, atol=1e-12)


def test_a_gradient_that_autograd_has_only_broadcast():
    x, y = (torch.zeros(100, requires_grad=True) for _ in range(2))
    GameOptimizer(x, y, methods.GDA(0.1, adaptive=ADAM)).step(lambda: x.sum() + y.sum())
    assert_close((x, y), (torch.full((100,), -0.1), torch.full((100,), 0.1)))


def test_an_update_that_overflows_is_undone():
    x, y = (torch.ones(2, requires_grad=True) for _ in range(2))
    with pytest.raises(FloatingPointError, match="the update"):
        GameOptimizer(
            x, y, methods.GDA((3e38, 3e38), adaptive=methods.Adam()), weight_decay=2
        ).step(lambda: x @ y)
    assert x.tolist() == y.tolist() == [1, 1]
