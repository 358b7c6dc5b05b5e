"""`Auto`'s answer, and roughly its cost, do not depend on how a game is written down."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, lsq_linear

from common import classify, games, solve
from common.methods import Auto

SIMPLICES = {"project_x": games.simplex, "project_y": games.simplex}
SIGNS = {"project_x": games.non_negative, "project_y": games.non_negative}
SEEDS = st.integers(0, 2)
UNITS = st.integers(-12, 12).map(lambda power: 5.0**power)


def examples(count):
    phases = (Phase.explicit, Phase.generate)
    return settings(max_examples=count, deadline=None, derandomize=True, phases=phases)


# Each returns a game, its start, and a point's error. f, x and y are the units of each.


def packing(rng, f=1, x=1, y=1, outlier=None):
    A, b, c = rng.uniform(0.1, 1, (4, 6)), rng.uniform(5, 10, 4), -rng.uniform(1, 2, 6)
    if outlier:
        {"A": A, "b": b, "c": c}[outlier[0]].flat[0] = outlier[1]
    best = linprog(c, A, b).fun
    game = games.Bilinear(f * A.T / x / y, f * c / x, -f * b / y, **SIGNS)
    return game, 0 * c, 0 * b, lambda u, v: max(abs(c @ u / x / best - 1), max(A @ u / x / b - 1))


def median_regression(rng, f=1, x=1, y=1, outlier=None):
    X, t = np.c_[rng.normal(size=(15, 2)), np.ones(15)], np.r_[50, rng.normal(3, 1, 14)]
    best = -linprog(-t, A_eq=X.T, b_eq=np.zeros(3), bounds=(-1, 1)).eqlin.marginals
    t[0] = outlier or t[0]  # a point that is above the fit may move up freely
    game = games.Bilinear(f * X.T / x / y, None, -f * t / y, project_y=games.box(-y, y))
    return game, np.zeros(3), np.zeros(15), lambda u, v: max(abs(u / x - best))


def least_squares_in_a_box(rng, f=1, x=1, y=1):
    M, t = rng.normal(size=(6, 4)), rng.normal(0, 3, 6)
    best = lsq_linear(M, t, (-1, 1), "bvls").x
    terms = f * M.T / x / y, None, f * np.eye(6) / 2 / y**2, None, -f * t / y
    game = games.BilinearQuadratic(*terms, project_x=games.box(-x, x))
    return game, np.zeros(4), np.zeros(6), lambda u, v: max(abs(u / x - best))


def smooth_program(rng, f=1, x=1, y=1):
    """The least sum of cosh(u - c) with a mean of u - c of at most -1/4."""
    c = rng.normal(size=4)

    def lagrangian(u, v):
        gap = u / x - u.new_tensor(c)
        return f * (gap.cosh().sum() + v / y * (gap.sum() + 1))

    game = games.ZeroSum(lagrangian, project_y=games.non_negative)
    return game, np.zeros(4), np.zeros(1), lambda u, v: max(abs(u / x - c + 1 / 4))


def unconstrained(rng, f=1, x=1, y=1):
    A, b, c = rng.normal(size=(4, 3)), rng.normal(size=4), rng.normal(size=3)
    best = np.linalg.solve(np.block([[np.eye(4), A], [A.T, -np.eye(3)]]), -np.r_[b, c])[:4]
    terms = A / x / y, np.eye(4) / 2 / x**2, np.eye(3) / 2 / y**2, b / x, c / y
    game = games.BilinearQuadratic(*(f * term for term in terms))
    return game, 0 * b, 0 * c, lambda u, v: max(abs(u / x - best))


def matrix_game(rng, shift=0, outlier=None, as_function=False):
    A = rng.integers(-9, 10, (4, 5)).astype(float)
    A[0, 0] = outlier or A[0, 0]
    payoffs = torch.from_numpy(A + shift)
    game = games.Bilinear(payoffs, **SIMPLICES)
    if as_function:
        game = games.ZeroSum(lambda u, v: u @ payoffs @ v, **SIMPLICES)
    return game, np.eye(4)[1], np.eye(5)[0], lambda u, v: (max(u @ A) - min(A @ v)) / 10


FAMILIES = packing, median_regression, least_squares_in_a_box, smooth_program, unconstrained


@cache
def cost(family, seed, dtype="float64", **changes):
    """The evaluations to three digits, once `solve` and `classify` have judged both ends right."""
    game, *start, error = family(np.random.default_rng(seed), **changes)
    start = [part.astype(dtype) for part in start]

    def measure(u, v):
        return error(u.double().numpy(), v.double().numpy())

    run = solve(game, Auto(), *start, max_evaluations=5000, measure=measure)
    assert run.status == "converged"
    assert run.history.measure[-1] < (1e-4 if dtype == "float64" else 1e-3)
    assert classify(game, *start) == "not_stationary" != classify(game, run.x, run.y)
    return run.history.evaluations[np.argmax(run.history.measure < 1e-3)]


@pytest.mark.parametrize("family", FAMILIES)
@examples(4)
@given(seed=SEEDS, f=UNITS, x=UNITS, y=UNITS)
def test_the_units_of_f_x_and_y_do_not_matter(family, seed, f, x, y):
    assert cost(family, seed, f=f, x=x, y=y) <= 3 * cost(family, seed)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("f", [1e-6, 1e6])
def test_in_float32_it_says_when_it_has_the_answer(family, f):
    assert cost(family, 0, "float32", f=f) <= 3 * cost(family, 0)


@examples(4)
@example(seed=0, shift=1e6, how={"dtype": "float32"})
@example(seed=1, shift=1e12, how={})
@given(seed=SEEDS, shift=st.integers(-(10**6), 10**6), how=st.just({"as_function": True}))
def test_a_constant_added_to_a_matrix_game_does_not_matter(seed, shift, how):
    assert cost(matrix_game, seed, shift=shift, **how) <= 2 * cost(matrix_game, seed, **how)


@examples(4)
@example(seed=0, where="b", power=20)
@given(seed=SEEDS, where=st.sampled_from("Abc"), power=st.integers(3, 12))
def test_one_outlying_entry_of_a_program_costs_little(seed, where, power):
    # It makes another program, and those without outliers already differ fourfold.
    assert cost(packing, seed, outlier=(where, 10.0**power)) <= 8 * cost(packing, seed)


@examples(3)
@given(seed=SEEDS, power=st.integers(3, 12))
def test_one_outlying_target_does_not_matter(seed, power):
    assert cost(median_regression, seed, outlier=10.0**power) <= 3 * cost(median_regression, seed)


@examples(4)
@given(seed=SEEDS, sign=st.sampled_from([1, -1]), power=st.integers(3, 9))
def test_one_outlying_payoff_costs_little(seed, sign, power):
    first_order = cost(matrix_game, seed, as_function=True)
    assert cost(matrix_game, seed, outlier=sign * 10.0**power) <= 8 * first_order


def test_a_budget_with_uneven_weights_and_bounds_written_as_rows():
    prices, weights = np.array([2e6, -3e5, 4e5]), np.array([5e-4, 2e-4, 0.3])
    rows = np.vstack([np.c_[-np.eye(3), np.eye(3)], np.r_[weights, weights]])
    game = games.Bilinear(rows.T, np.r_[prices, -prices], [-60, -20, 0, -1], **SIGNS)
    x = solve(game, Auto(), np.zeros(6), np.zeros(4), max_evaluations=5000).x.numpy()
    assert x[:3] - x[3:] == pytest.approx([-60, 4850, 0], abs=1e-3)


def test_a_player_that_sits_on_its_bounds_does_not_hold_back_the_other():
    rng = np.random.default_rng(0)
    X, t = np.c_[rng.normal(0, 0.05, (401, 3)), np.ones(401)], rng.uniform(1000, 1300, 401)
    best = -linprog(-t, A_eq=X.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    game = games.Bilinear(X.T, None, -t, project_y=games.box(-1, 1))
    x = solve(game, Auto(), np.zeros(4), np.zeros(401), max_evaluations=3000).x.numpy()
    assert abs(X @ x - t).sum() == pytest.approx(best, 1e-6)


@pytest.mark.parametrize("family", [*FAMILIES, matrix_game])
def test_a_run_that_an_earlier_release_began_goes_on_to_the_answer(family):
    # Release 83065fa wrote the file, some steps into each game. Never regenerate it.
    stored = torch.load(Path(__file__).with_name("auto_83065fa.pt"), weights_only=True)
    game, *_, error = family(np.random.default_rng(0))
    x, y, state = stored[family.__name__]
    run = solve(game, Auto(), x, y, max_evaluations=3000, state=state)
    assert run.status == "converged"
    assert error(run.x.numpy(), run.y.numpy()) < 1e-6
