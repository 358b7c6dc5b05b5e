"""Schur tests, exact regions, optimal parameters and singular games."""

import numpy as np
import pytest

from common import games, methods, solve, theory
from common.experiments.theory.stability import family_grid, random_polynomials
from common.experiments.theory.tuning import best_by_evolution


@pytest.mark.parametrize("degree", range(1, 7))
def test_schur_tests_agree_with_the_roots(degree):
    coefficients, largest = random_polynomials(degree, 2000, seed=degree)
    assert 0.2 < (largest < 1).mean() < 0.8
    assert ((theory.schur_determinants(coefficients) > 0).all(axis=-1) == (largest < 1)).all()
    for radius in (0.6, 1.0, 1.4):
        assert (theory.is_schur_stable(-3 * coefficients, radius) == (largest < radius)).all()


@pytest.mark.parametrize("coefficients", [[1, -1], [1, 0, 1], [1, 0, 0, -1], [1, 0, 0, 0, 1]])
def test_a_root_on_the_circle_is_not_stable(coefficients):
    assert not theory.is_schur_stable(coefficients)


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("kind", [methods.Extragradient, methods.Optimistic, methods.Momentum])
def test_regions_agree_with_the_roots(kind, alternating):
    method, rng = kind(1.0, 0.1, alternating=alternating), np.random.default_rng(0)
    grid = family_grid(method, rng.uniform(0, 2, 20_000), *rng.uniform(-1, 2, (2, 20_000)))
    grid["lr"] = (grid["lr"], rng.uniform(0.1, 2, 20_000))
    inside = theory.converges(method, [0.7, 1.1], **grid)
    assert (inside == (theory.spectral_radius(method, [0.7, 1.1], **grid) < 1)).all()
    assert inside.any() == (alternating or kind is not methods.Momentum)


@pytest.mark.parametrize("alternating", [False, True])
def test_gda_never_converges(alternating):
    lr = np.geomspace(1e-9, 10, 50)
    assert not theory.converges(methods.GDA(1.0, alternating=alternating), 1, lr=lr).any()


@pytest.mark.parametrize("kappa", [1, 1.5, 10, 1e3, 1e5])
def test_optimal_methods_reach_the_printed_rates(kappa):
    sigma, t = 7 * np.linspace(1 / kappa, 1, 5), kappa**-2
    jacobi = 0.5 + np.sqrt((1 - t) * (5 - t + np.sqrt((1 - t) * (9 - t))) / 32)
    for method, rate in [
        (theory.optimal_extragradient(sigma), (1 - t) / (1 + t)),
        (theory.optimal_extragradient(sigma, alternating=True), (1 - t) / (1 + t)),
        (theory.optimal_optimistic(sigma), np.sqrt(jacobi)),
        (theory.optimal_optimistic(sigma, alternating=True), np.sqrt((1 - t) / (1 + t))),
    ]:
        assert 1 - theory.spectral_radius(method, sigma) == pytest.approx(
            1 - rate, rel=1.001e-3, abs=0
        )


def test_a_global_search_finds_the_optimal_alternating_optimistic_method():
    best = theory.optimal_optimistic([0.5, 1], alternating=True)
    found = best_by_evolution("GS OGD", [0.5, 1], [[0, 1], [0, 0]], seed=0)
    assert (found["alpha"], found["beta1"]) == pytest.approx((best.lr, best.beta[0]), rel=1e-3)


def test_the_search_finds_the_least_radius_of_its_grid():
    method, sigma = methods.Momentum(1.0, 0.0, alternating=True), [0.6, 1.0]
    lr, beta_x, beta_y = np.ix_(np.linspace(0.1, 2, 20), *[np.linspace(-0.9, 0.5, 15)] * 2)
    best = theory.search_parameters(method, sigma, lr=lr, beta=(beta_x, beta_y))
    radii = theory.spectral_radius(method, sigma, lr=lr, beta=(beta_x, beta_y))
    assert best.alternating
    assert theory.spectral_radius(best, sigma) == pytest.approx(radii.min())


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (4, 4)])
def test_a_singular_game_converges_to_the_nearest_saddle_point(shape):
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.normal(size=shape))
    A = left[:, :2] * [1, 0.7] @ right[:2]
    game = games.Bilinear(A, A @ rng.normal(size=shape[1]), A.T @ rng.normal(size=shape[0]))
    x0, y0 = rng.normal(size=shape[0]), rng.normal(size=shape[1])
    method = theory.optimal_optimistic(np.linalg.svdvals(A), alternating=True)
    run = solve(game, method, x0, y0, max_steps=100, tol=1e-11)
    for reached, predicted in zip((run.x, run.y), theory.limit_point(game, x0, y0), strict=True):
        np.testing.assert_allclose(reached, predicted, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.is_schur_stable([0, 1, 1]), "leading"),
        (lambda: theory.is_schur_stable([1]), "two or more"),
        (lambda: theory.is_schur_stable([1, 1j]), "real"),
        (lambda: theory.is_schur_stable([1, 0], radius=0), "radius"),
        (lambda: theory.optimal_extragradient(1, lr=0), "lr"),
        (lambda: theory.search_parameters(methods.GDA(1.0), 1, lr=[0.1, 1]), "no point"),
        (lambda: theory.splitting(methods.Optimistic(1.0, 1.0), [[1]]), "no splitting"),
        (lambda: theory.splitting(methods.GDA(1.0), [1, 2]), "A must be a matrix"),
        (lambda: theory.limit_point(games.Bilinear([[1], [0]], [0, 1]), [0, 0], 0), "equilibrium"),
        (lambda: theory.limit_point(games.Bilinear([[1], [0]]), [0], [0]), "x0 has shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
