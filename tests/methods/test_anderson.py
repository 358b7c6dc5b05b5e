import numpy as np
import pytest
import scipy.sparse.linalg as peer
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common import games, solve
from common.methods import GDAAM

FORMS = [
    {},
    {"alternating": True},
    {"restart": False},
    {"restart": False, "ridge": 1e-10},
    {"ridge": 1e-10},
    {"carry": 1},
]


def gaussian_game(size, seed, scale=1.0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((size, size))
    b, c, x0, y0 = rng.standard_normal((4, size))
    return games.Bilinear(scale * A / np.linalg.norm(A, 2), scale * b, scale * c), x0, y0


def fixed_point_system(game, lr, alternating):
    """(I - G, d) of the GDA map z -> Gz + d, derived by hand."""
    A, b, c = game.A.numpy(), game.b.numpy(), game.c.numpy()
    lag = lr * alternating
    matrix = lr * np.block([[0 * A, A], [-A.T, lag * A.T @ A]])
    return matrix, lr * np.concatenate([-b, c - lag * A.T @ b])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(2, 20), st.booleans(), st.sampled_from([0.1, 1.0, 1.9]))
def test_cycles_equal_scipys_restarted_gmres(seed, size, alternating, lr):
    game, x0, y0 = gaussian_game(30, seed)
    matrix, rhs = fixed_point_system(game, lr, alternating)
    theirs, _ = peer.gmres(matrix, rhs, np.r_[x0, y0], rtol=1e-30, restart=size, maxiter=3)
    run = solve(game, GDAAM(lr, size, alternating), x0, y0, max_steps=3 * (size + 1), tol=0)
    np.testing.assert_allclose(np.r_[run.x, run.y], theirs, atol=1e-6)


@pytest.mark.parametrize(
    ("restart", "ridge", "damping"),
    [(False, 0, 1), (False, 1e-6, 0.7), (False, 1, 1), (True, 1, 0.5), (True, 0, 0.5)],
)
def test_steps_equal_the_textbook_recurrence(restart, ridge, damping):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((6, 6)) / 3

    def residual(z):
        x, y = z[:6], z[6:]
        return -0.3 * np.r_[A @ y + x + np.tanh(x), -A.T @ x + y]

    points, first = [rng.standard_normal(12)], 0
    steps = 3 if restart and ridge == 0 else 9  # a cycle of that form ends in its own way
    for k in range(steps):
        first = (3 * ((k - 1) // 3) if k else 0) if restart else max(0, k - 3)
        dZ = np.diff(points[first:], axis=0).T
        dF = np.diff([residual(z) for z in points[first:]], axis=0).T
        f, penalty = residual(points[-1]), ridge * ((dZ**2).sum() + (dF**2).sum())
        gamma = np.linalg.solve(dF.T @ dF + penalty * np.eye(k - first), dF.T @ f)
        points.append(points[-1] - dZ @ gamma + damping * (f - dF @ gamma))

    M = torch.from_numpy(A)
    game = games.ZeroSum(lambda x, y: x @ M @ y + (x @ x - y @ y) / 2 + x.cosh().log().sum())
    method = GDAAM(0.3, 3, restart=restart, ridge=ridge, damping=damping)
    run = solve(game, method, points[0][:6], points[0][6:], steps, 0, keep_iterates=True)
    np.testing.assert_allclose(np.c_[run.history.x, run.history.y], points, atol=1e-10)


@pytest.mark.parametrize("table_size", [10, 50])
@pytest.mark.parametrize("alternating", [False, True])
def test_the_papers_game_never_overflows(table_size, alternating):
    for seed in range(20):
        game, x0, y0 = gaussian_game(100, seed)
        run = solve(game, GDAAM(1.0, table_size, alternating), x0, y0, max_steps=561)
        norms = run.history.gradient_norm
        assert norms.max() < 10 * norms[0]
        assert norms[-1] < norms[0] / 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("lr", [0.1, 1.0])
def test_a_full_table_converges_in_the_dimension(seed, alternating, lr):
    game, x0, y0 = gaussian_game(100, seed)
    run = solve(game, GDAAM(lr, 200, alternating), x0, y0, tol=1e-6)
    assert run.status == "converged"
    assert run.steps <= 201


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1, 3])
def test_a_stall_and_a_table_longer_than_the_dimension(form, size):
    game = games.Bilinear(np.diag(np.arange(1.0, size + 1)))
    run = solve(game, GDAAM(0.3, 50, **form), np.ones(size), np.ones(size), max_steps=300, tol=0)
    assert run.status == "max_steps"
    assert run.history.gradient_norm[150:].max() < 1e-8


@pytest.mark.parametrize("form", FORMS)
def test_a_long_table_steadies_a_nonlinear_game(form):
    # With only two columns, as many as are independent, mixing leaps out to where f is flat.
    run = solve(games.TWO_VARIABLE["ridge"], GDAAM(0.2, 20, **form), 3, 3)
    assert (run.x.item(), run.y.item()) == pytest.approx((0, 0), abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_a_start_at_the_solution_stays_there(form):
    run = solve(games.Bilinear([[2.0]], [4.0], [-6.0]), GDAAM(1.0, 3, **form), 3, -2, 20, tol=0)
    assert (run.x.item(), run.y.item(), run.steps) == (3, -2, 20)


@pytest.mark.parametrize("form", FORMS)
def test_a_repeated_residual_gives_plain_steps(form):
    run = solve(games.ZeroSum(lambda x, y: x + y), GDAAM(0.5, 3, **form), 0, 0, max_steps=20)
    assert (run.x.item(), run.y.item(), run.status) == (-10, 10, "max_steps")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("scaled", ["solution", "f and lr", "f alone"])
def test_scale_does_not_matter(form, scale, scaled):
    if scaled == "f alone" and scale > 1 and "alternating" in form:
        pytest.skip("alternating GDA with lr * sigma = 1e8 has a condition number of 1e16")
    A, b = np.array([[1.0, 0.3], [-0.2, 0.6]]), np.array([1.0, -2.0])
    if scaled == "solution":
        game, lr, start = games.Bilinear(A, scale * b, scale * b), 1, scale * b
    else:
        game, start = games.Bilinear(scale * A, scale * b, scale * b), b
        lr = 1 / scale if scaled == "f and lr" else 1
    run = solve(game, GDAAM(lr, 10, **form), start, start, max_steps=200, tol=1e-9 * scale)
    assert run.status == "converged"
    torch.testing.assert_close((run.x, run.y), game.equilibrium(), rtol=1e-7, atol=0)


@pytest.mark.parametrize("form", FORMS)
def test_float32(form):
    game, x0, y0 = gaussian_game(5, 1)
    run = solve(game, GDAAM(1.0, 10, **form), x0.astype("f4"), y0.astype("f4"), 3000, tol=1e-4)
    assert (run.status, run.x.dtype) == ("converged", torch.float32)


@settings(max_examples=20)
@given(st.integers(0, 99), st.integers(4, 12), st.integers(1, 3), st.booleans())
def test_carried_cycles_equal_a_dense_least_squares_solve(seed, size, carry, alternating):
    game, x0, y0 = gaussian_game(15, seed)
    matrix, rhs = fixed_point_system(game, 1.0, alternating)
    z, moves, steps = np.r_[x0, y0], [], 0
    for _ in range(5):
        residual, fresh = rhs - matrix @ z, size - len(moves)
        space = residual[:, None]
        for _ in range(fresh - 1):
            space = np.linalg.qr(np.c_[space, matrix @ space[:, -1]]).Q
        space = np.column_stack([space, *moves])
        move = space @ np.linalg.lstsq(matrix @ space, residual)[0]
        z, moves, steps = z + move, [move, *moves][:carry], steps + fresh + 1
    run = solve(game, GDAAM(1.0, size, alternating, carry=carry), x0, y0, steps, tol=0)
    np.testing.assert_allclose(np.r_[run.x, run.y], z, atol=1e-5)


def test_carrying_takes_no_more_memory_and_resumes():
    game, x0, y0 = gaussian_game(20, 0)
    plain, carrying = GDAAM(1.0), GDAAM(1.0, carry=2)

    def size(state):
        return sum(getattr(value, "nbytes", 0) for value in state["values"].values())

    first, whole = (solve(game, carrying, x0, y0, steps) for steps in (25, 60))
    assert size(first.state) <= size(solve(game, plain, x0, y0, 25).state)
    assert torch.equal(solve(game, carrying, first.x, first.y, 35, state=first.state).x, whole.x)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"carry": 10}, "no room"),
        ({"carry": -1}, "at least 0"),
        ({"carry": 1, "restart": False}, "restart=True"),
        ({"carry": 1, "ridge": 1.0}, "ridge=0"),
    ],
)
def test_a_carry_that_cannot_work_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        GDAAM(1.0, **settings)
