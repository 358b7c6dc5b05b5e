"""Predicted rates against `solve`, the paper's numbers and high-precision roots."""

import dataclasses

import mpmath
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common import games, methods, theory
from common.experiments.theory.identities import splitting_error
from common.experiments.theory.linear import distances, fitted_rate, matrix_with, trajectory
from common.theory._roots import largest_modulus


def per_player(low, high):
    number = st.integers(round(100 * low), round(100 * high)).map(lambda k: k / 100)
    return number | st.tuples(number, number)


LR, WEIGHT, BETA = per_player(0.2, 1.2), per_player(0.1, 1.2), per_player(-0.6, 0.6)
GAMMA, ORDER = st.floats(0.1, 1.2), st.booleans()
LINEAR = {
    "GDA": {"alternating": ORDER},
    "Momentum": {"beta": BETA, "alternating": ORDER},
    "Extragradient": {
        "extrapolation": st.none() | WEIGHT,
        "momentum": st.sampled_from([0.0, -0.3, 0.2]),
        "alternating": ORDER,
    },
    "Optimistic": {"beta": st.none() | BETA, "alternating": ORDER},
    "ProximalPoint": {},
    "LCGD": {},
    "SGA": {"gamma": GAMMA},
    "ConOpt": {"gamma": GAMMA},
    "CGD": {"tol": st.just(1e-12)},
}
every_linear_method = pytest.mark.parametrize("name", LINEAR)
seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)


def draw_method(data, name):
    return data.draw(st.builds(getattr(methods, name), lr=LR, **LINEAR[name]))


@every_linear_method
@seeded
@given(data=st.data(), smallest=st.floats(0.3, 1))
def test_solve_achieves_the_spectral_radius(name, data, smallest):
    method, sigma = draw_method(data, name), np.array([smallest, 1.0])
    distance = distances(method, sigma, steps=100, seed=0)
    radius = theory.spectral_radius(method, sigma)
    # A slope over k steps is off by about 1 / k where roots are repeated or nearly tie.
    assert fitted_rate(distance) == pytest.approx(radius, rel=2 / len(distance))


@every_linear_method
@seeded
@given(data=st.data(), sigma=st.floats(0.3, 2))
def test_iterates_obey_the_characteristic_polynomial_exactly(name, data, sigma):
    method = draw_method(data, name)
    coefficients = theory.characteristic_polynomial(method, sigma)
    z = trajectory(games.Bilinear([[sigma]]), method, np.array([1.0, 0.7]), 8)[1:]
    for coordinate in z.T:
        assert abs(np.convolve(coordinate, coefficients, "valid")).max() < 1e-8 * abs(z).max()
    radius = theory.spectral_radius(method, sigma)
    assert radius == pytest.approx(abs(np.roots(coefficients)).max(), abs=1e-7)
    if abs(radius - 1) > 1e-7:
        assert theory.converges(method, sigma) is (radius < 1)


@every_linear_method
@seeded
@given(data=st.data())
def test_solve_follows_the_splitting(name, data):
    method, rng = draw_method(data, name), np.random.default_rng(0)
    if name == "Optimistic":  # a beta equal to lr has no splitting
        method = dataclasses.replace(method, beta=(0.105, -0.205))
    game = games.Bilinear(rng.normal(size=(3, 2)) / 2, rng.normal(size=3), rng.normal(size=2))
    assert splitting_error(method, game, theory.splitting(method, game.A), seed=0) < 1e-6


@pytest.mark.parametrize(
    ("method", "printed"),
    [
        (methods.Optimistic(0.9625, 0.5722), 0.790283),
        (methods.Optimistic(0.9625, 0.5722, alternating=True), 0.816572),
        (methods.Optimistic(0.7, (0.1, 0.6)), 0.6),
        (methods.Optimistic(1.4, (0.7, 0.0), alternating=True), 1 / (5 * 2**0.5)),
        (methods.Optimistic(2**0.5, (2**-0.5, 0.0), alternating=True), 0.0),
        (methods.Momentum(1.8, (-0.1, -0.05), alternating=True), 0.5),
    ],
)
def test_radii_printed_by_zhang_and_yu(method, printed):
    assert theory.spectral_radius(method, 1) == pytest.approx(printed, abs=5e-7)


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("kind", [methods.Optimistic, methods.Momentum])
def test_a_grid_equals_its_points(kind, alternating):
    sigma, method = [0.4, 0.9, 1.3], kind(1.0, 0.1, alternating=alternating)
    lr, beta = np.linspace(0.01, 2, 70)[:, None], np.linspace(-1, 1, 61)
    radii = theory.spectral_radius(method, sigma, lr=lr, beta=(beta, 0.2))
    assert radii.shape == (70, 61)
    for i, j in np.random.default_rng(0).integers(0, (70, 61), size=(40, 2)):
        point = dataclasses.replace(method, lr=lr[i, 0], beta=(beta[j], 0.2))
        roots = [np.roots(theory.characteristic_polynomial(point, each)) for each in sigma]
        assert radii[i, j] == pytest.approx(abs(np.array(roots)).max(), abs=1e-7)


def exact_radius(coefficients):
    with mpmath.workdps(30):
        return max(map(abs, mpmath.polyroots(list(coefficients), maxsteps=2000, extraprec=200)))


@pytest.mark.parametrize(
    "roots",
    [
        lambda gap: [1, 1 - gap, 0.3, -0.2],
        lambda gap: [1, 1 - gap, 1 - 2 * gap, 0.1],
        lambda gap: [1 + gap, 1 - gap, 1 + gap * 1j, 1 - gap * 1j],
        lambda gap: [1 + 1j, 1 - 1j, 1 + gap + 1j, 1 + gap - 1j],
        lambda gap: [1, -1, gap, 0],
        lambda gap: [1 / gap, 1, gap * 1j, -gap * 1j],
    ],
)
def test_close_roots_are_as_accurate_as_numpy(roots):
    scales = np.random.default_rng(0).uniform(0.3, 1, 5)
    for gap in (1e-2, 1e-5, 1e-8):
        polynomials = np.array([np.poly(scale * np.array(roots(gap))).real for scale in scales])
        exact = np.array([exact_radius(each) for each in polynomials], dtype=float)
        ours = largest_modulus(polynomials.T[1:], np.zeros(len(scales)))
        theirs = np.array([abs(np.roots(each)).max() for each in polynomials])
        assert abs(ours / exact - 1).max() <= 4 * abs(theirs / exact - 1).max() + 1e-15


@pytest.mark.parametrize("sigma", [1e-3, 1e-5, 1e-6])
def test_a_rate_close_to_one_keeps_its_digits(sigma):
    # numpy.roots cannot tell these from 1: the two slow roots are nearly a double root.
    optimistic = np.sqrt((1 + np.sqrt(1 - sigma**2)) / 2)  # equation D.16
    assert theory.spectral_radius(methods.Optimistic(1.0), sigma) == pytest.approx(
        optimistic, abs=1e-15, rel=0
    )
    assert theory.converges(methods.Extragradient(1.0), sigma**2)


def test_zero_singular_values_are_ignored_in_any_float_type():
    method, A = methods.Extragradient(0.5), matrix_with([1.0, 0.5, 0.0, 0.0], seed=0)
    expected = theory.spectral_radius(method, [0.5, 1])
    for matrix in (torch.tensor(A), torch.tensor(A, dtype=torch.float32, requires_grad=True)):
        radius = theory.spectral_radius(method, torch.linalg.svdvals(matrix))
        assert radius == pytest.approx(expected)


@pytest.mark.parametrize(
    ("method", "sigma", "grid", "message"),
    [
        (methods.GDAAM(1.0), 1, {}, "simultaneous_bound"),
        (methods.Averaged(methods.GDA(1.0)), 1, {}, "linear recurrence"),
        (methods.GDA(1.0, adaptive=methods.Adam()), 1, {}, "adaptive"),
        (methods.GDA, 1, {}, "method must be one of"),
        (methods.GDA(1.0), np.eye(2), {}, "svdvals"),
        (methods.GDA(1.0), [1, -1], {}, "non-negative"),
        (methods.GDA(1.0), [0], {}, "at least one positive"),
        (methods.GDA(1.0), [], {}, "singular_values"),
        (methods.GDA(1.0), [np.nan], {}, "singular_values must be finite"),
        (methods.GDA(1.0), 1e200, {}, "overflow"),
        (methods.GDA(1.0), 1, {"beta": [1]}, "no parameter 'beta'"),
        (methods.GDA(1.0), 1, {"lr": [0, 1]}, "lr must be positive"),
        (methods.GDA(1.0), 1, {"lr": (1, 2, 3)}, "pair"),
        (methods.Optimistic(1.0), 1, {"lr": [1, 2], "beta": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_input_is_named(method, sigma, grid, message):
    with pytest.raises((TypeError, ValueError), match=message):
        theory.spectral_radius(method, sigma, **grid)
