from dataclasses import dataclass
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from common import diagnose, games, methods, solve, theory
from common.methods import CGD, GDA, Extragradient, Lookahead, Momentum, Optimistic

N = 60
ORIGIN = np.zeros(N), np.zeros(N)
alternating = partial(GDA, alternating=True)


@dataclass(frozen=True)
class Reflected(methods.Method):
    lr: float

    def step(self, game, z, state):
        previous, state["previous"] = state.get("previous", z), z
        return z - self.lr * game.field(2 * z - previous)


@dataclass(frozen=True)
class EveryThird(methods.Method):
    """x moves only in every third step."""

    lr: float

    def step(self, game, z, state):
        state["count"] = state.get("count", 0) + 1
        return game.descend(z, (self.lr * (state["count"] % 3 == 0), self.lr), game.field(z))


@dataclass(frozen=True)
class Normalised(methods.Method):
    lr: float

    def step(self, game, z, state):
        return z - self.lr * game.field(z) / game.field(z).norm()


def with_spectrum(values, rng, symmetric=False):
    left, right = (np.linalg.qr(rng.standard_normal((len(values),) * 2))[0] for _ in range(2))
    return left * values @ (left.T if symmetric else right)


@cache
def large(coupling, curvature, size=N):
    """A game, its dense Jacobian, and its diagnosis."""
    rng, falling = np.random.default_rng(0), np.arange(1, size + 1) ** -0.7
    A = with_spectrum(coupling * falling, rng)
    B, C = (with_spectrum(each * curvature * falling, rng, symmetric=True) for each in (2, 1))
    game = games.BilinearQuadratic(A, B / 2, C / 2)
    return game, np.block([[B, A], [-A.T, C]]), diagnose(game, np.zeros(size), np.zeros(size))


ROTATING, STEEP = (3, 0.2), (1, 1)


def assert_leading(found, jacobian, rtol=1e-6):
    dense = np.linalg.eigvals(jacobian)
    moduli = np.sort(abs(dense))[::-1][: len(found.eigenvalues)]
    np.testing.assert_allclose(abs(found.eigenvalues), moduli, rtol=rtol)
    assert abs(found.eigenvalues[:, None] - dense).min(axis=1).max() < rtol * moduli[0]


@pytest.mark.parametrize("kind", [ROTATING, STEEP])
def test_the_eigenvalues_are_the_dense_ones_from_fewer_products_than_the_matrix_takes(kind):
    _, jacobian, found = large(*kind)
    assert found.converged
    assert len(found.eigenvalues) == 10
    assert found.products < 2 * N
    assert_leading(found, jacobian)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 14), st.integers(1, 14), st.integers(1, 12), st.integers(-9, 9))
def test_a_general_sum_game_of_any_shape_and_scale(size_x, size_y, k, exponent):
    rng, size = np.random.default_rng(k), size_x + size_y
    F, G = (10.0**exponent * (M + M.T) for M in rng.standard_normal((2, size, size)))

    def loss(H):
        return lambda x, y: torch.cat((x, y)) @ torch.tensor(H) @ torch.cat((x, y)) / 2

    found = diagnose(games.GeneralSum(loss(F), loss(G)), np.ones(size_x), np.ones(size_y), k=k)
    assert len(found.eigenvalues) == min(k, size)
    assert_leading(found, np.vstack((F[:size_x], G[size_x:])), rtol=1e-3)


def test_the_point_matters_and_gradients_alone_will_do():
    by_loss = games.ZeroSum(lambda x, y: x["a"] ** 3 + 2 * x["a"] * y)
    by_gradients = games.FromGradients(lambda x, y: (3 * x**2 + 2 * y, 2 * x))
    for found in (diagnose(by_loss, {"a": 0.5}, 1.0), diagnose(by_gradients, 0.5, 1.0)):
        assert_leading(found, np.array([[3, 2], [-2, 0]]))


@pytest.mark.parametrize(
    "method",
    [
        GDA(0.3),
        alternating(0.3),
        alternating(2.5),
        Extragradient(0.6),
        Extragradient(0.6, momentum=-0.2, alternating=True),
        Optimistic(0.5),
        Momentum(0.5, -0.3, alternating=True),
        methods.ProximalPoint(2.0),
    ],
    ids=str,
)
def test_growth_on_a_bilinear_game_is_the_theorys(method):
    game, _, found = large(1, 0)
    leading = np.linalg.svd(game.A, compute_uv=False)[:5]
    assert found.growth(method) == pytest.approx(theory.spectral_radius(method, leading), rel=1e-6)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_the_known_limits_on_a_bilinear_game_with_flat_directions(dtype):
    A = torch.tensor(np.random.default_rng(0).standard_normal((40, 3)), dtype=dtype)
    found = diagnose(games.Bilinear(A), A.new_zeros(40), A.new_zeros(3))
    top = torch.linalg.matrix_norm(A, 2).item()
    assert found.largest_step(GDA) == 0
    assert found.largest_step(alternating) == pytest.approx(2 / top, rel=1e-3)
    assert found.largest_step(Extragradient) == pytest.approx(1 / top, rel=1e-3)
    assert found.growth(Extragradient(0.5 / top)) < 0.99


def test_a_method_may_have_no_limit_or_a_tiny_one():
    assert diagnose(games.Bilinear(3.0), 0, 0).largest_step(CGD) == np.inf
    steep = diagnose(games.Bilinear(1e5), 0, 0)
    assert steep.largest_step(methods.ConOpt) == pytest.approx(2 / (1 + 1e10), rel=1e-3)


def dense_step(make, J):
    identity, of_x = np.eye(len(J)), np.diag(np.arange(len(J)) < N)
    if make is alternating:
        return (identity - (identity - of_x) @ J) @ (identity - of_x @ J)
    if make is Reflected:
        return np.block([[identity - 2 * J, J], [identity, 0 * J]])
    return identity - J + (make is Extragradient) * J @ J


@pytest.mark.parametrize("kind", [ROTATING, STEEP])
@pytest.mark.parametrize("make", [GDA, alternating, Extragradient, Reflected])
def test_the_largest_step_is_the_dense_one(kind, make):
    _, jacobian, found = large(*kind)
    limit = found.largest_step(make)
    below, above = (
        abs(np.linalg.eigvals(dense_step(make, share * limit * jacobian))).max()
        for share in (0.99, 1.01)
    )
    assert below < 1 < above


@pytest.mark.parametrize(
    "make",
    [
        Optimistic,
        EveryThird,
        methods.SGA,
        methods.AlexGDA,
        lambda lr: Lookahead(GDA(lr)),
        lambda lr: Momentum((lr, 1.5 * lr), -0.3, alternating=True),
    ],
)
def test_real_runs_hold_just_below_the_largest_step_and_fail_just_above(make):
    game, _, found = large(*STEEP)
    limit, start = found.largest_step(make), np.random.default_rng(1).standard_normal((2, N))
    below, above = (
        solve(game, make(share * limit), *start, 300, tol=0).history.gradient_norm
        for share in (0.95, 1.05)
    )
    assert below[-1] < below[0] / 10
    assert above[-1] > above[0] * 10


@pytest.mark.parametrize(
    "method",
    [
        CGD(0.4, tol=1e-12),
        methods.LCGD(0.2),
        methods.ConOpt(0.1),
        Lookahead(Optimistic(0.3), period=30, alpha=0.9),
        Lookahead(methods.ProximalPoint((0.2, 0.1)), period=2),
        methods.Averaged(GDA(1.5), decay=0.9),
    ],
    ids=str,
)
def test_growth_is_the_rate_of_a_real_run_of_a_general_sum_game(method):
    game = games.GeneralSum(
        lambda x, y: 0.1 * x**2 + 0.3 * x * y + y**2, lambda x, y: y**2 - x * y + 2 * x**2
    )
    norms = solve(game, method, 1e-9, 1e-9, 150, tol=0).history.gradient_norm
    measured = (norms[-1] / norms[-31]) ** (1 / 30)
    assert diagnose(game, 0, 0).growth(method) == pytest.approx(measured, rel=2e-3)


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (methods.GDAAM(0.1), "not linear"),
        (methods.GDAAM(0.1, table_size=2, ridge=1), "not linear"),
        (methods.Auto(), "not linear"),
        (Normalised(0.1), "not linear"),
        (methods.AnchoredExtragradient(0.1), "changes from step to step"),
    ],
    ids=str,
)
def test_a_method_with_no_rate_is_told_apart(method, reason):
    for found in (large(*STEEP)[2], diagnose(games.Bilinear(1.0), 0, 0)):
        with pytest.raises(ValueError, match=f"{type(method).__name__} has no rate.*{reason}"):
            found.growth(method)


def words(found):
    return " ".join(str(found).split())


def test_the_words_name_the_limit_and_a_cure_that_works():
    steep = diagnose(games.BilinearQuadratic(0.1, 0.25, 2.0), 0, 0)
    assert "Curvature sets the limit. The mode 4, mostly y's own," in words(steep)
    assert "above lr = 0.5" in words(steep)
    rotating = diagnose(games.BilinearQuadratic(2.0, 0.05, 0.05), 0, 0)
    assert "Rotation sets the limit" in words(rotating)
    assert "0.1 ± 2i, which GDA(lr) holds only below lr = 0.0499" in words(rotating)
    assert "Try Extragradient(lr) with lr = 0.25." in words(diagnose(games.Bilinear(2.0), 0, 0))
    assert "It sees 10 of 120 modes" in words(large(*ROTATING)[2])
    assert "It sees" not in words(steep)


def test_a_repelling_mode_is_named_and_can_be_left_out():
    found = diagnose(games.ZeroSum(lambda x, y: -0.5 * x**2 - 2 * y**2), 1, 1)
    assert found.growth(GDA(0.1)) == pytest.approx(1.1)
    assert found.largest_step(GDA) == 0
    assert found.largest_step(GDA, ignore_repelling=True) == pytest.approx(0.5, rel=1e-3)
    assert "wrong sign repels along -1." in words(found)


@pytest.mark.parametrize("steep", [0.5, 3, 20])
@pytest.mark.parametrize("push", [0.001, 0.04, 0.3])
def test_a_rotation_that_spirals_outwards_is_held_or_named_and_advice_remains(steep, push):
    def f(x, y):
        return x[0] * y / 2 - push * (x[0] ** 2 - y**2) / 2 + steep * x[1] ** 2 / 2

    found = diagnose(games.ZeroSum(f), [0, 0], 0)
    limit = found.largest_step(Extragradient, ignore_repelling=True)
    assert limit > 0.5 / steep
    assert ("repels along" in words(found)) or found.growth(Extragradient(limit / 2)) < 1
    assert "spirals outwards" in words(found)
    assert "Try " in words(found)


def test_a_flat_game_has_no_limit():
    found = diagnose(games.ZeroSum(lambda x, y: x.sum() + y.sum()), *ORIGIN)
    assert not found.eigenvalues.any()
    assert (found.growth(GDA(1.0)), found.largest_step(GDA)) == (1, np.inf)
    assert "flat" in words(found)


def with_jacobian(J, size_x, dtype=torch.float64):
    """A game whose Jacobian is J, if each player's own block is symmetric, and a point of it."""
    (A, B), (C, D) = (
        rows.tensor_split([size_x], 1)
        for rows in torch.tensor(J, dtype=dtype).tensor_split([size_x])
    )
    game = games.GeneralSum(
        lambda x, y: x @ (A @ x / 2 + B @ y), lambda x, y: y @ (C @ x + D @ y / 2)
    )
    return game, A.new_ones(len(A)), D.new_ones(len(D))


# Jacobians in two variables, with their eigenvalues.
AWKWARD = [
    ([[2, 1], [-1, 0]], [1, 1]),
    ([[-6, 4], [-4, 2]], [-2, -2]),
    ([[2, 3], [0, 2]], [2, 2]),
    ([[1, 0], [0, 1]], [1, 1]),
    ([[1, 1], [-1, -1]], [0, 0]),
    ([[0, 1], [0, 0]], [0, 0]),
    ([[0, 0], [0, 0]], [0, 0]),
    ([[1, 2], [1, 2]], [3, 0]),
    ([[0, 1], [-1, 0]], [1j, -1j]),
    ([[1, 2], [-2, 1]], [1 + 2j, 1 - 2j]),
]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=4),
    st.sampled_from([2, 10]),
    st.sampled_from([torch.float64, torch.float32]),
    st.booleans(),
)
def test_repeated_zero_and_defective_eigenvalues(blocks, k, dtype, turned):
    size, rng = len(blocks), np.random.default_rng(0)
    J = np.block([[np.diag([b[i][j] for b, _ in blocks]) for j in (0, 1)] for i in (0, 1)])
    if turned:
        turn = block_diag(*(with_spectrum(np.ones(size), rng) for _ in "xy"))
        J = turn @ J @ turn.T
    exact = np.array([value for _, values in blocks for value in values], complex)
    found = diagnose(*with_jacobian(J, size, dtype), k=k)
    assert abs(found.eigenvalues[0]) == pytest.approx(abs(exact).max(), abs=2e-3)
    assert abs(found.eigenvalues[:, None] - exact).min(axis=1).max() < 2e-3
    if k > 2:
        moving = exact[exact != 0]
        limits = (2 * moving.real / abs(moving) ** 2).clip(min=0)
        assert found.largest_step(GDA) == pytest.approx(limits.min(initial=np.inf), rel=5e-3)
        expected = abs(1 - moving / 2).max() if len(moving) else 1
        assert found.growth(GDA(0.5)) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("jacobian", [jacobian for jacobian, _ in AWKWARD], ids=str)
def test_a_step_that_lands_on_the_solution_still_has_a_rate(jacobian):
    found = diagnose(*with_jacobian(jacobian, 1))
    assert "no rate" not in str(found)
    if found.eigenvalues.all():
        (a, b), (c, d) = np.array(jacobian) / 2
        step = np.array([[1, 0], [-c, 1 - d]]) @ [[1 - a, -b], [0, 1]]
        expected = abs(np.linalg.eigvals(step)).max()
        assert found.growth(alternating(0.5)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("back", [0, 1])
def test_a_large_nilpotent_jacobian_is_flat(back):
    zero = np.zeros((30, 30))
    J = np.block([[zero, np.eye(30)], [back * np.eye(30, k=1), zero]])
    found = diagnose(*with_jacobian(J, 30))
    assert not found.eigenvalues.any()
    assert found.largest_step(GDA) == np.inf


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("size", [1, 16])
def test_a_point_in_16_bits(dtype, size):
    ranks = torch.arange(1, size + 1, dtype=dtype).reciprocal()
    for game in games.ZeroSum(lambda x, y: (ranks * x * y).sum()), games.Bilinear(ranks.diag()):
        found = diagnose(game, ranks, ranks, k=2)
        np.testing.assert_allclose(found.eigenvalues, [1j, -1j], atol=0.01)


def test_it_says_when_arnoldi_has_not_converged():
    crowded = np.linspace(1, 0.99, 200)
    with pytest.raises(RuntimeError, match=r"not converged to any.*max_products=30"):
        diagnose(games.Bilinear(np.diag(crowded)), 0 * crowded, 0 * crowded, max_products=30)
    game = games.Bilinear(np.diag(np.r_[5, crowded[1:]]))
    with pytest.warns(RuntimeWarning, match="not converged"):
        found = diagnose(game, 0 * crowded, 0 * crowded, max_products=30)
    assert not found.converged
    np.testing.assert_allclose(found.eigenvalues, [5j, -5j], atol=1e-6)
    assert "NOT converged" in words(found)


def test_a_variable_pressed_against_a_bound_is_held_still():
    def f(x, y):
        return 5 * (x[0] + 1) ** 2 + (x[1] - 1) ** 2 / 2 - y**2

    game = games.ZeroSum(f, project_x=games.non_negative)
    np.testing.assert_allclose(diagnose(game, [0, 1], 0).eigenvalues, [2, 1, 0])
    np.testing.assert_allclose(diagnose(game, [1, 0], 0).eigenvalues, [10, 2, 1])


def test_the_plot_shows_gdas_disc_and_which_eigenvalues_lie_outside():
    found = large(*STEEP)[2]
    lr = 1.2 * found.largest_step(GDA)
    region, inside, outside = found.plot(GDA(lr)).axes[0].collections
    plt.close()
    for dots, grows in ((inside, False), (outside, True)):
        assert ((abs(1 - lr * (dots.get_offsets() @ [1, 1j])) > 1) == grows).all()
    points = np.random.default_rng(0).uniform((-0.3, -0.9), (2.2, 0.9), (200, 2))
    factors = abs(1 - lr * (points @ [1, 1j]))
    clear = abs(factors - 1) > 0.01
    shaded = region.get_paths()[0].contains_points(points)
    assert (shaded == (factors < 1))[clear].all()


def test_other_step_sizes_may_have_other_leading_modes():
    with pytest.warns(UserWarning, match="others may"):
        large(*STEEP)[2].growth(GDA((0.01, 0.1)))


XY = games.Bilinear(1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnose(XY, 0), r"diagnose\(game, x, y\)"),
        (lambda: diagnose(XY, 0, 0, 5), "k by name"),
        (lambda: diagnose(lambda x, y: x * y, 0, 0), r"got diagnose\(function"),
        (lambda: diagnose(XY, 0, 0, k=0), "k must be at least 1"),
        (lambda: diagnose(XY, 0, np.nan), "y must be finite"),
        (lambda: diagnose(games.ZeroSum(lambda x, y: x.sqrt() * y), 0, 1), "not finite"),
        (lambda: diagnose(games.Bilinear(1.0, project_y=games.simplex), 0, 1), "project_y"),
        (lambda: diagnose(XY, 0, 0).growth(GDA), "must be a method"),
        (lambda: diagnose(XY, 0, 0).growth(GDA(1, adaptive=methods.Adam())), "adaptive=None"),
        (lambda: diagnose(XY, 0, 0).largest_step(GDA(0.1)), "make must turn a step size"),
        (lambda: diagnose(XY, 0, 0).plot(GDA((0.1, 0.2))), "ratio 1 : 1"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises((TypeError, ValueError, FloatingPointError), match=message):
        call()
