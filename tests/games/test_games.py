import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common import classify, games, methods, solve
from common.games._gaussian_mean import MEAN, gaussian_mean_game


def test_a_singular_game_has_its_shortest_equilibrium():
    x, y = games.Bilinear([[2, 0, 0], [0, 0, 0]], [4, 0], [-6, 0, 0]).equilibrium()
    assert (x.tolist(), y.tolist()) == ([3, 0], [-2, 0, 0])


def test_a_matrix_beyond_the_cache_gives_the_same_step():
    rng = np.random.default_rng(0)
    A, (b, x), (c, y) = (rng.random(shape) for shape in ((2101, 2000), (2, 2101), (2, 2000)))
    run = solve(games.Bilinear(A, b, c), methods.GDA(1.0), x, y, max_steps=1)
    np.testing.assert_allclose(np.r_[run.x, run.y], np.r_[x - A @ y - b, y + x @ A + c])


def test_the_equilibrium_of_a_quadratic_game_by_hand():
    # xy + x² - y² - 5x: y + 2x = 5 and x = 2y.
    x, y = games.BilinearQuadratic(1, 1, 1, b=-5).equilibrium()
    assert (x.item(), y.item()) == pytest.approx((2, 1))


@pytest.mark.parametrize(
    "method", [methods.Extragradient(0.5), methods.GDAAM(1.0), methods.CGD(1.0)]
)
def test_a_game_without_equilibrium_is_not_called_solved(method):
    game = games.Bilinear([[1, 2], [2, 4]] / np.array(5), b=[1, 0])
    with pytest.raises(ValueError, match="no equilibrium: b "):
        game.equilibrium()
    assert solve(game, method, [1, 1], [1, 1], max_steps=500).status != "converged"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: games.Bilinear([1, 2]), "^A must be a matrix"),
        (lambda: games.Bilinear([[1, 2], [3]]), "^A must be"),
        (lambda: games.Bilinear([[np.nan]]), "^A must be finite"),
        (lambda: games.Bilinear(np.ones((2, 3)), b=np.ones(3)), r"^b has shape \(3,\)"),
        (lambda: games.Bilinear(np.ones((2, 3)), c=1), "^c has shape"),
        (lambda: games.BilinearQuadratic(np.ones((2, 3)), np.eye(2), np.eye(2)), "^C has shape"),
        (lambda: games.ZeroSum(3), "^f must be a function"),
        (lambda: games.Bilinear(1, project_y="simplex"), "^project_y must be a function"),
        (lambda: games.box(1, 0), "^lower must be at most upper"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("name", "point", "kind"),
    [
        ("bump", (0.402788, 0.597212), "local_minimax"),
        ("ridge", (0, 0), "local_minimax"),
        ("quadratic", (0, 0), "local_minimax"),
        ("cubic", (-1, 2.5), "neither"),
        ("two_cubes", (0, 0), "degenerate"),
        ("two_cubes", (1e-7, 2e-7), "degenerate"),
        ("quartic", (-2 - 2**0.5, 2 + 2**0.5), "local_nash"),
        ("quartic", (3, 3), "not_stationary"),
    ],
)
def test_the_papers_points(name, point, kind):
    assert classify(games.TWO_VARIABLE[name], *point, tol=1e-5) == kind


@pytest.mark.parametrize(
    ("game", "point", "kind"),
    [
        (games.Bilinear(np.eye(3)), np.zeros((2, 3)), "degenerate"),
        (games.ZeroSum(lambda x, y: x**4 - y**4), (1e-3, 1e-3), "degenerate"),
        (games.ZeroSum(lambda x, y: 1e-8 * (x**2 - y**2)), (1, 1), "not_stationary"),
        (games.ZeroSum(lambda x, y: 1e8 * (x**2 - y**2)), (1e-12, 0), "local_nash"),
        (games.ZeroSum(lambda x, y: x.sqrt() * y), (-1, 1), "not_stationary"),
        (games.GeneralSum(lambda x, y: x**2 + 9 * x * y, lambda x, y: y**2), (0, 0), "local_nash"),
        (games.GeneralSum(lambda x, y: 9 * x * y - x**2, lambda x, y: y**2), (0, 0), "neither"),
        (games.FromGradients(lambda x, y: (4 * y - 6 * x, 4 * x - 2 * y)), (0, 0), "local_minimax"),
        (games.ZeroSum(lambda x, y: x - y**2, project_x=games.non_negative), (0, 0), "local_nash"),
        (games.ZeroSum(lambda x, y: x**2 - y**2, project_x=games.box(-1, 1)), (0, 0), "local_nash"),
    ],
)
def test_awkward_points(game, point, kind):
    assert classify(game, *point) == kind


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8), st.integers(-8, 8))
def test_classify_agrees_with_dense_eigenvalues(seed, rows, columns, exponent):
    rng = np.random.default_rng(seed)
    A = 3 * rng.standard_normal((rows, columns))
    P, Q = (rng.standard_normal((n, n)) for n in (rows, columns))
    P, Q = (
        P @ P.T - rng.uniform(-1, 1) * np.eye(rows),
        Q @ Q.T + rng.uniform(-0.3, 1) * np.eye(columns),
    )
    own_x, own_y, schur = (
        np.linalg.eigvalsh(M)[0] for M in (P, Q, P + A @ np.linalg.solve(Q, A.T))
    )
    expected = (
        "neither" if min(own_y, schur) < 0 else "local_nash" if own_x > 0 else "local_minimax"
    )
    game = games.BilinearQuadratic(*(10.0**exponent * M for M in (A, P / 2, Q / 2)))
    assert classify(game, np.zeros(rows), np.zeros(columns)) == expected


@pytest.mark.parametrize(
    ("odd_x", "odd_y", "kind"),
    [(1, 1, "local_nash"), (-0.2, 1, "local_minimax"), (-2, 1, "neither"), (1, -0.1, "neither")],
)
def test_classify_finds_one_odd_direction_among_many(odd_x, odd_y, kind):
    size = 50_000  # a dense Hessian would take 80 GB
    p, q = torch.linspace(1, 3, size, dtype=torch.float64).repeat(2, 1)
    p[7], q[7] = odd_x, odd_y
    game = games.ZeroSum(lambda x, y: x @ y + (p @ x**2 - q @ y**2) / 2)
    assert classify(game, np.zeros(size), np.zeros(size)) == kind


@pytest.mark.parametrize("seed", range(8))
def test_classify_sees_no_curvature_in_the_noise_of_finite_differences(seed):
    # Near its saddle this game is bilinear, so neither player has any curvature.
    phi, theta = 1e-7 * np.random.default_rng(seed).standard_normal((2, 2))
    assert classify(gaussian_mean_game(None), MEAN + phi, theta) == "degenerate"
