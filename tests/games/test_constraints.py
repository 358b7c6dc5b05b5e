import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from common import games, methods, solve

PROJECTING = [
    methods.Extragradient(0.3),
    methods.Extragradient(0.3, alternating=True),
    methods.Optimistic(0.3),
    methods.Momentum(0.3, -0.3, alternating=True),
    methods.AlexGDA(0.3),
    methods.Lookahead(methods.GDA(0.2)),
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", PROJECTING[0:5:2], ids=str)
def test_matrix_games_agree_with_linear_programming(seed, method):
    A = np.random.default_rng(seed).standard_normal((4, 5))
    A /= np.linalg.norm(A, 2) / 1.8
    # Minimise v over (x, v), where A'x <= v and x is a distribution.
    program = linprog(
        [0, 0, 0, 0, 1],
        np.c_[A.T, -np.ones(5)],
        np.zeros(5),
        [[1, 1, 1, 1, 0]],
        [1],
        [(0, None)] * 4 + [(None, None)],
    )
    game = games.Bilinear(A, project_x=games.simplex, project_y=games.simplex)
    run = solve(game, method, np.ones(4), np.ones(5), 50_000, tol=1e-7, check_every=20)
    assert run.status == "converged"
    np.testing.assert_allclose(run.x, program.x[:4], atol=1e-4)
    assert (A @ run.y.numpy()).min() == pytest.approx(program.fun, abs=1e-6)


@pytest.mark.parametrize("method", [*PROJECTING, methods.GDA(0.2)], ids=str)
def test_a_lagrangian_reaches_its_known_solution(method):
    # The point nearest (2, 1) with x0 + x1 <= 1 (active) and x0 <= 5 (slack) is (1, 0).
    def lagrangian(x, y):
        return ((x[0] - 2) ** 2 + (x[1] - 1) ** 2) / 2 + y[0] * (x.sum() - 1) + y[1] * (x[0] - 5)

    game = games.ZeroSum(lagrangian, project_y=games.non_negative)
    run = solve(game, method, [0, 0], [-3, 3], keep_iterates=True)
    assert run.status == "converged"
    assert [*run.x, *run.y] == pytest.approx([1, 0, 1, 0], abs=1e-6)
    assert run.history.y.min() >= 0


def test_the_projected_residual_stops_a_run_in_a_corner():
    game = games.ZeroSum(
        lambda x, y: x.sum() + y,
        project_x=games.box([-1, 0], 9),
        project_y=lambda y: y.clamp_(max=2),
    )
    run = solve(game, methods.GDA(0.5), [3, 3], 0)
    assert (run.status, run.x.tolist(), run.y.item()) == ("converged", [-1, 0], 2)


@pytest.mark.parametrize(
    "method",
    [
        methods.GDAAM(0.1),
        methods.CGD(0.1),
        methods.LCGD(0.1),
        methods.SGA(0.1),
        methods.ConOpt(0.1),
        methods.ProximalPoint(0.1),
        methods.GDA(0.1, adaptive=methods.Adam()),
        methods.Averaged(methods.CGD(0.1)),
    ],
    ids=str,
)
def test_a_method_that_cannot_project_refuses(method):
    with pytest.raises(ValueError, match="cannot honour project_x or project_y"):
        solve(games.Bilinear(1, project_x=games.non_negative), method, 1, 1)


def test_a_projection_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"^project_x returned shape \(\)"):
        solve(games.Bilinear(np.eye(2), project_x=torch.sum), methods.GDA(1), [1, 1], [1, 1])


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=8))
def test_the_simplex_projection_meets_the_optimality_condition(values):
    v = torch.tensor(values, dtype=torch.float64)
    nearest = games.simplex(v)
    assert nearest.min() >= 0
    assert nearest.sum().item() == pytest.approx(1)
    assert (v - nearest).max() <= (v - nearest) @ nearest + 1e-9  # no vertex is at an acute angle


@pytest.mark.parametrize(("dtype", "scale"), [(torch.float32, 1e8), (torch.float64, 1e17)])
def test_a_huge_gradient_does_not_round_the_residual_away(dtype, scale):
    game = games.Bilinear(scale, project_x=games.box(-1, 1), project_y=games.box(-1, 1))
    start = torch.tensor(0.5, dtype=dtype)
    run = solve(game, methods.GDA(0.1), start, start, max_steps=0)
    assert run.status == "max_steps"
    assert run.history.gradient_norm[0] == pytest.approx(np.hypot(1.5, 0.5))


def test_a_column_is_not_taken_for_many_simplices():
    game = games.Bilinear(np.eye(2), project_x=games.simplex)
    with pytest.raises(ValueError, match=r"flatten the column \(2, 1\)"):
        solve(game, methods.Extragradient(0.3), [[1], [0]], [0, 1])
