"""`Auto` on two simplices. A duality gap of zero proves an answer."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common import games, solve
from common.methods import Auto

SIMPLICES = {"project_x": games.simplex, "project_y": games.simplex}


def uniform(A):
    return (np.full(size, 1 / size) for size in A.shape)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    rows=st.integers(1, 30),
    columns=st.integers(1, 30),
    ties=st.booleans(),
    scale=st.sampled_from([1e-9, 1, 1e6]),
)
def test_a_small_game_takes_one_step_or_few(rows, columns, ties, scale):
    random = np.random.default_rng([rows, columns])
    table = random.normal(size=(rows + 1, columns + 1))
    table = scale * (table.round() if ties else table)
    A, b, c = table[1:, 1:], table[1:, 0], table[0, 1:]
    run = solve(games.Bilinear(A, b, c, **SIMPLICES), Auto(), *uniform(A))
    payoffs = A + b[:, None] + c
    assert run.status == "converged" and run.steps <= (100 if ties else 1)
    assert (run.x.numpy() @ payoffs).max() - (payoffs @ run.y.numpy()).min() < 1e-7 * scale


def test_a_large_game_is_given_to_the_first_order_method_first():
    A = np.random.default_rng(0).normal(size=(600, 620))
    rough, exact = (
        solve(games.Bilinear(A, **SIMPLICES), Auto(), *uniform(A), tol=tol) for tol in (0.1, None)
    )
    assert rough.status == "converged" and rough.evaluations < 600 < exact.evaluations < 1200
    assert (exact.x.numpy() @ A).max() - (A @ exact.y.numpy()).min() < 1e-12


def test_a_gradient_that_is_infinite_on_the_boundary_gives_a_status():
    A = torch.from_numpy(np.random.default_rng(1).normal(size=(8, 9)))

    def f(x, y):
        return x @ A @ y + (x.xlogy(x).sum() - y.xlogy(y).sum()) / 1000

    with pytest.warns(RuntimeWarning, match="infinite on the boundary"):
        run = solve(games.ZeroSum(f, **SIMPLICES), Auto(), *uniform(A))
    assert run.status == "diverged" and run.x.isfinite().all()
