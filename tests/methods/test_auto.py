import numpy as np
import pytest
import torch
from torch.nn.functional import softplus

from common import classify, games, solve
from common.methods import Auto

RNG = np.random.default_rng(0)
A, U = torch.from_numpy(RNG.standard_normal((2, 6, 6)))
B, C, X0, Y0 = torch.from_numpy(RNG.standard_normal((4, 6)))
NEAR = torch.from_numpy(RNG.uniform(-0.5, 0.5, (2, 6, 6)))


def log_cosh(v):
    return (softplus(2 * v) - v).sum()


def covariance(V, W):
    return (W * (V @ V.T - U @ U.T)).sum()


SOLVABLE = {
    "bilinear": (lambda x, y: x @ A @ y + B @ x + C @ y, X0, Y0),
    "singular": (lambda x, y: x @ A[:, :2] @ A[:2] @ y, X0, Y0),
    "quadratic": (lambda x, y: x @ A @ y + x @ x / 100 + B @ x - (U @ y).square().sum(), X0, Y0),
    "covariance": (covariance, U + NEAR[0], NEAR[1]),
    "covariance, V maximises": (lambda W, V: -covariance(V, W), NEAR[1], U + NEAR[0]),
    "saturating": (lambda x, y: log_cosh(x - B) - log_cosh(y - C), 100 * X0, 100 * Y0),
    "quartic": (lambda x, y: (x**4 - y**4).sum() + x @ A @ y + B @ x, 1e3 * X0, 1e3 * Y0),
    "exponential": (lambda x, y: (x.exp() - y.cosh()).sum() + x @ A @ y, 10 * X0, 10 * Y0),
}


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize("name", SOLVABLE)
def test_the_same_defaults_solve_each_game(name, scale):
    f, x0, y0 = SOLVABLE[name]
    run = solve(games.ZeroSum(lambda x, y: scale * f(x, y)), Auto(), x0, y0, 200, tol=1e-9 * scale)
    assert run.status == "converged"
    assert run.evaluations < 5000


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("bump", (0.402788, 0.597212)),
        ("ridge", (0, 0)),
        ("quadratic", (0, 0)),
        ("quartic", (-2 - 2**0.5, 2 + 2**0.5)),
    ],
)
def test_two_variable_functions(name, limit, scale):
    game = games.ZeroSum(lambda x, y: scale * games.TWO_VARIABLE[name].f(x, y))
    run = solve(game, Auto(), 3, 3, 200, tol=1e-9 * scale)
    assert (run.x.item(), run.y.item()) == pytest.approx(limit, abs=1e-6)
    assert classify(game, run.x, run.y) in ("local_minimax", "local_nash")


@pytest.mark.parametrize("coupling", [0, 1, 10])
@pytest.mark.parametrize("start", [0.5, 1e-4])
def test_it_leaves_the_point_where_both_do_their_worst(coupling, start):
    game = games.ZeroSum(lambda x, y: y**2 - x**2 + coupling * x * y)
    assert solve(game, Auto(), start, start, 1000).status == "diverged"


def test_it_notices_one_bad_direction_among_many():
    curvature = torch.linspace(1, 2, 200, dtype=torch.float64)
    curvature[3] = -0.5
    game = games.ZeroSum(lambda x, y: curvature @ (x**2 - y**2))
    assert solve(game, Auto(), np.ones(200), np.ones(200), 1000).status == "diverged"


def test_a_linear_game_takes_one_long_solve():
    rng = np.random.default_rng(0)
    M, (b, c, x0, y0) = rng.standard_normal((100, 100)), rng.standard_normal((4, 100))
    game = games.Bilinear(M, b, c)
    run = solve(game, Auto(), x0, y0)
    torch.testing.assert_close((run.x, run.y), game.equilibrium(), rtol=0, atol=1e-5)
    assert run.evaluations < 900  # full GMRES needs 400


def test_general_sum_float32_and_gradient_only_games():
    cournot = games.GeneralSum(lambda x, y: x * (x + y - 9), lambda x, y: y * (x + y - 6))
    gradients = games.FromGradients(lambda x, y: ((x - 4).sinh() + y - 1, x - 4))
    for game, start in ((cournot, 0), (cournot, torch.zeros(())), (gradients, 0)):
        run = solve(game, Auto(), start, start, tol=1e-5)
        assert (run.x.item(), run.y.item()) == pytest.approx((4, 1), abs=1e-4)


@pytest.mark.parametrize("game", [games.ZeroSum(lambda x, y: x + y), games.Bilinear(0, 1)])
def test_a_game_without_equilibrium_is_not_called_solved(game):
    assert solve(game, Auto(), 1, 1, 100).status != "converged"


@pytest.mark.parametrize("units", [(1e-9, 1e4, 1), (1e6, 1e-7, 1), (1, 1, 1e-12), (1, 1, 1e12)])
def test_a_stokes_problem_is_solved_in_any_units(units):
    (of_u, of_p, of_f), K, G = (
        units,
        2.2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1),
        A[:, :3].numpy(),
    )
    system = np.block([[K, G], [G.T, np.zeros((3, 3))]])
    u, p = np.split(np.linalg.solve(system, np.r_[B, C[:3]]), [6])
    terms = G / of_u / of_p, K / of_u**2 / 2, np.zeros((3, 3)), -B / of_u, -C[:3] / of_p
    game = games.BilinearQuadratic(*(of_f * term for term in terms))
    run = solve(game, Auto(), np.zeros(6), np.zeros(3))
    assert run.status == "converged"
    np.testing.assert_allclose(np.r_[run.x / of_u, run.y / of_p], np.r_[u, p], rtol=1e-4)
    assert solve(game, Auto(), u * of_u, p * of_p).steps == 0


def test_a_bilinear_game_whose_players_differ_by_1e13():
    game = games.Bilinear(A, 1e6 * B, 1e-7 * C)
    run = solve(game, Auto(), 0 * B, 0 * B)
    torch.testing.assert_close((run.x, run.y), game.equilibrium(), rtol=1e-4, atol=0)


def test_an_explicit_tolerance_is_absolute():
    game = games.ZeroSum(lambda x, y: 1e-12 * ((x - 3) ** 2 - y**2))
    assert solve(game, Auto(), 0, 0, tol=1e-8).steps == 0
    assert solve(game, Auto(), 0, 0).x.item() == pytest.approx(3)


def test_a_wrong_kind_of_point_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="'neither'"):
        solve(games.TWO_VARIABLE["quartic"], Auto(), 1, -2)
