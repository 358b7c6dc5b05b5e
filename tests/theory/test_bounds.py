"""GDA-AM's bounds against real runs, and the numerical range against closed forms."""

import numpy as np
import pytest
from scipy.special import eval_chebyt

from common import games, methods, theory
from common.experiments.theory.anderson import cycle_ratios, quadratic_game
from common.experiments.theory.linear import matrix_with, trajectory

SIGMA = np.linspace(1 / 3, 1, 30)
GAME, START = games.Bilinear(matrix_with(SIGMA, 0)), np.random.default_rng(0).normal(size=(1, 60))


@pytest.mark.parametrize("alternating", [False, True])
def test_gda_map_is_a_step_of_solve(alternating):
    rng, method = np.random.default_rng(0), methods.GDA((0.3, 0.7), alternating=alternating)
    A, B, C, b, c = (rng.normal(size=shape) for shape in [(3, 2), (3, 3), (2, 2), 3, 2])
    for game in (games.Bilinear(A, b, c), games.BilinearQuadratic(A, B, C, b, c)):
        G, d = theory.gda_map(method, game)
        start, following = trajectory(game, method, rng.normal(size=5), 1)
        np.testing.assert_allclose(G @ start + d, following)


def test_simultaneous_bound_is_a_chebyshev_value():
    assert theory.simultaneous_bound(SIGMA, 11) == pytest.approx(1 / eval_chebyt(5, 1.25))
    assert theory.simultaneous_bound(SIGMA, 11, printed=True) == pytest.approx(
        1 / eval_chebyt(11, 1.25)
    )
    assert [theory.simultaneous_bound(1, size) for size in (1, 2)] == [1, 0]
    assert theory.simultaneous_bound(SIGMA, 100_000) == 0


@pytest.mark.parametrize("table_size", [2, 5, 10])
def test_simultaneous_runs_nearly_attain_the_bound_and_break_the_printed_one(table_size):
    worst = cycle_ratios(methods.GDAAM(1.0, table_size), GAME, START, cycles=6)
    assert 0.7 < worst["residual"] / theory.simultaneous_bound(SIGMA, table_size) <= 1
    assert worst["distance"] > theory.simultaneous_bound(SIGMA, table_size, printed=True)


@pytest.mark.parametrize("lr", [0.1, 1.0, 1.9])
def test_alternating_runs_obey_the_bound(lr):
    method = methods.GDAAM(lr, 10, alternating=True)
    worst = cycle_ratios(method, GAME, START, cycles=3)
    bound = theory.alternating_bound(SIGMA, 10, lr)
    assert worst["residual"] <= bound

    G, _ = theory.gda_map(methods.GDA(lr, alternating=True), GAME)
    values, vectors = np.linalg.eig(np.eye(len(G)) - G)
    centres = np.linspace(1, 5, 401)
    best = (abs(values[:, None] - centres).max(axis=0) / centres).min()
    assert bound == pytest.approx(np.linalg.cond(vectors) * best**10)
    assert theory.alternating_bound(SIGMA, 10, lr, printed=True) == pytest.approx(bound**0.5)


def test_quadratic_runs_obey_elmans_bound():
    game = quadratic_game(10, lowest=0.2, seed=0)
    G, _ = theory.gda_map(methods.GDA(1.0), game)
    worst = cycle_ratios(methods.GDAAM(1.0, 2), game, np.ones((1, 20)), cycles=4)
    assert worst["residual"] <= theory.elman_bound(np.eye(20) - G, 2) < 1
    # One step on a scaled rotation attains the bound: the sine of the angle.
    assert theory.elman_bound([[3, 4], [-4, 3]], 1) == pytest.approx(0.8)


def test_numerical_range_of_a_two_by_two_matrix_is_its_ellipse():
    boundary = theory.numerical_range([[1, 3], [0, -1]])  # foci at ±1, minor axis 3
    np.testing.assert_allclose(abs(boundary - 1) + abs(boundary + 1), np.hypot(2, 3))
    assert (np.diff(np.unwrap(np.angle(boundary))) > 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.simultaneous_bound(SIGMA, 0), "table_size"),
        (lambda: theory.simultaneous_bound(SIGMA, 2.5), "table_size"),
        (lambda: theory.alternating_bound(SIGMA, 10, lr=2), "below 2"),
        (lambda: theory.elman_bound([[0, 1], [-1, 0]], 3), "positive definite"),
        (lambda: theory.numerical_range(np.ones((2, 3))), "square"),
        (lambda: theory.gda_map(methods.Optimistic(1.0), games.Bilinear(1)), "GDA"),
        (lambda: theory.gda_map(methods.GDA(1.0), games.ZeroSum(lambda x, y: x * y)), "Bilinear"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
