"""Successive steps against dense Hessians and dense solves."""

import numpy as np
import pytest
import torch
from torch.func import grad, jacrev

from common import games, methods, solve

GENERATOR = torch.Generator().manual_seed(0)
A, B = torch.randn(2, 4, 3, dtype=torch.float64, generator=GENERATOR)
START = torch.randn(7, dtype=torch.float64, generator=GENERATOR)
RATES = torch.tensor([0.3] * 4 + [0.1] * 3, dtype=torch.float64)
MIXED = 1 - torch.block_diag(torch.ones(4, 4), torch.ones(3, 3)).double()


def f(x, y):
    return x.sin() @ A @ y + (x**4).sum() / 8 - (x.sum() * y @ y) / 9


def g(x, y):
    return x @ B @ y.tanh() + y @ y


def minus_f(x, y):
    return -f(x, y)


GAMES = {
    "zero-sum": (games.ZeroSum(f), minus_f),
    "general-sum": (games.GeneralSum(f, g), g),
    "zero-sum gradients": (games.FromGradients(grad(f, (0, 1))), minus_f),
    "general-sum gradients": (games.FromGradients(grad(f, (0, 1)), grad(g, (0, 1))), g),
}


def dense_move(name, field, jacobian, scaled):
    if name in ("SGA", "ConOpt"):
        matrix = jacobian if name == "ConOpt" else (jacobian - jacobian.T) / 2
        mean, root = scaled(field + 0.7 * matrix.T @ field)
        return -RATES * mean / root
    mean, root = scaled(field)
    coupling, naive = (RATES / root)[:, None] * MIXED * jacobian, -RATES * mean / root
    if name == "LCGD":
        return naive - coupling @ naive
    return torch.linalg.solve(torch.eye(7) + coupling, naive)


@pytest.mark.parametrize("kind", GAMES)
@pytest.mark.parametrize("name", ["LCGD", "SGA", "ConOpt", "CGD"])
@pytest.mark.parametrize("adaptive", [None, methods.RMSProp(0.9, initial=1), methods.Adam()])
def test_steps_equal_the_dense_rule(kind, name, adaptive):
    game, second_loss = GAMES[kind]
    seen = []

    def scaled(gradient):
        seen.insert(0, gradient)
        past, ages = torch.stack(seen), torch.arange(len(seen)).double()
        if adaptive is None:
            return gradient, 1
        if isinstance(adaptive, methods.RMSProp):
            return gradient, (0.9 ** len(seen) + 0.1 * 0.9**ages @ past**2).sqrt() + 1e-8
        first, second = (rate**ages / (rate**ages).sum() for rate in (0.9, 0.999))
        return first @ past, (second @ past**2).sqrt() + 1e-8

    def field(z):
        return torch.cat((grad(f, 0)(z[:4], z[4:]), grad(second_loss, 1)(z[:4], z[4:])))

    z = START
    for _ in range(4):
        z = z + dense_move(name, field(z), jacrev(field)(z), scaled)
    extra = {"CGD": {"tol": 1e-10}, "LCGD": {}}.get(name, {"gamma": 0.7})
    method = getattr(methods, name)((0.3, 0.1), adaptive=adaptive, **extra)
    run = solve(game, method, START[:4], START[4:], 4, tol=0)
    accuracy = 1e-5 if "gradients" in kind else 1e-8
    torch.testing.assert_close(torch.cat((run.x, run.y)), z, rtol=accuracy, atol=accuracy)


@pytest.mark.parametrize("name", ["LCGD", "SGA", "ConOpt", "CGD", "ProximalPoint"])
def test_matrix_games_give_autograds_steps(name):
    rng = np.random.default_rng(0)
    for rows, columns in [(3, 2), (200, 100)]:  # small games take another path
        shapes = [(rows, columns), (rows, rows), (columns, columns), *[rows, columns] * 2]
        M, P, Q, b, c, x0, y0 = (torch.from_numpy(rng.standard_normal(s)) / rows for s in shapes)
        exact = games.BilinearQuadratic(M, P, Q, b, c)
        auto = games.ZeroSum(
            lambda x, y, M=M, P=P, Q=Q, b=b, c=c: x @ M @ y + x @ P @ x - y @ Q @ y + b @ x + c @ y
        )
        runs = [solve(game, getattr(methods, name)(0.1), x0, y0, 3) for game in (exact, auto)]
        torch.testing.assert_close((runs[0].x, runs[0].y), (runs[1].x, runs[1].y))


@pytest.mark.parametrize(("name", "cost"), [("LCGD", 4), ("SGA", 4), ("ConOpt", 6)])
def test_costs_are_the_papers(name, cost):
    run = solve(games.ZeroSum(f), getattr(methods, name)(0.01), START[:4], START[4:], 5)
    assert run.evaluations == 5 * cost


def test_cgd_counts_its_inner_work():
    run = solve(games.ZeroSum(f), methods.CGD(0.2), START[:4], START[4:], 5)
    inner = np.diff(run.history.inner_iterations)
    assert inner.min() >= 1
    warm_start = np.array([0, 2, 2, 0, 0])  # the third step's is worse than none
    np.testing.assert_array_equal(np.diff(run.history.evaluations), 4 + warm_start + 2 * inner)


def test_cgd_starts_from_its_last_solution():
    game, method = games.ZeroSum(f), methods.CGD(0.2, tol=1e-8)
    cold = solve(game, method, START[:4], START[4:], 1)
    warm = solve(game, method, START[:4], START[4:], 1, state=cold.state)
    elsewhere = solve(game, method, -START[:4], START[4:], 1, state=cold.state)
    assert warm.history.inner_iterations[-1] == 0 < cold.history.inner_iterations[-1]
    torch.testing.assert_close(elsewhere.x, solve(game, method, -START[:4], START[4:], 1).x)


@pytest.mark.parametrize("kind", ["zero-sum", "general-sum"])
def test_cgd_warns_at_its_cap(kind):
    with pytest.warns(methods.InnerSolveWarning, match="max_inner=1"):
        run = solve(GAMES[kind][0], methods.CGD(1.0, max_inner=1), START[:4], START[4:], 1)
    assert run.history.inner_iterations[-1] == 1
