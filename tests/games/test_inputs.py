"""Games as people have them: sparse, in dicts, and in NumPy."""

import numpy as np
import pytest
import scipy.sparse
import torch
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from common import games, methods, solve

RNG = np.random.default_rng(0)
A, B = (RNG.standard_normal(shape) * (RNG.random(shape) < 0.6) for shape in ((5, 4), (5, 5)))
FORMS = [
    scipy.sparse.csc_matrix,
    scipy.sparse.coo_array,
    aslinearoperator,
    lambda matrix: torch.from_numpy(matrix).to_sparse(),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "method", [methods.AlexGDA(0.1), methods.ConOpt(0.01), methods.CGD(0.1, 1e-12)], ids=str
)
def test_every_form_of_a_matrix_gives_the_dense_steps(form, method):
    def steps(form):
        both = (
            games.Bilinear(form(A), np.ones(5)),
            games.BilinearQuadratic(form(A), form(B), None, c=np.ones(4)),
        )
        return [solve(game, method, np.ones(5), np.ones(4), 3).x for game in both]

    torch.testing.assert_close(steps(form), steps(np.asarray))


def test_a_matrix_too_large_to_be_dense():
    size = 200_000  # 320 GB as a dense one
    matrix, ones = scipy.sparse.diags([-1.0, 4.0, -1.0], [-1, 0, 1], (size, size)), np.ones(size)
    run = solve(games.Bilinear(matrix, ones, ones), methods.Auto(), 0 * ones, 0 * ones)
    np.testing.assert_allclose(matrix @ run.y.numpy(), -ones)


def test_bad_operators_are_named():
    with pytest.raises(TypeError, match="without rmatvec"):
        games.Bilinear(LinearOperator((2, 2), lambda v: v))
    with pytest.raises(ValueError, match="A must be finite"):
        games.Bilinear(scipy.sparse.eye(2) * np.nan)
    with pytest.raises(ValueError, match="dense"):
        games.Bilinear(scipy.sparse.eye(2)).equilibrium()


def test_a_player_may_be_a_dict():
    def f(x, y):
        return ((x["w"] - 3) ** 2).sum() + (x["b"] - 4) ** 2 - y**2

    game, start = games.ZeroSum(f, project_x=games.ball(2.5)), {"w": [[0.0]], "b": 0.0}
    run = solve(game, methods.Auto(), start, 1.0, keep_iterates=True, measure=lambda x, y: x["b"])
    assert (run.x["w"].item(), run.x["b"].item()) == pytest.approx((1.5, 2))
    assert run.history.x["w"].shape == (len(run.history), 1, 1)
    np.testing.assert_array_equal(run.history.x["b"], run.history.measure)


def test_gradients_and_projections_in_numpy():
    game = games.FromGradients(
        lambda x, y: (x - 1 + A @ y, A.T @ x - y), project_y=lambda y: y.clip(min=0).astype(float)
    )
    run = solve(game, methods.Auto(), np.ones(5), np.ones(4))
    x, y = run.x.numpy(), run.y.numpy()
    np.testing.assert_allclose(np.r_[x, y], np.r_[1 - A @ y, (A.T @ x).clip(0)], atol=1e-7)


@pytest.mark.parametrize(
    "f",
    [lambda x, y: x @ (A @ y), lambda x, y: np.sum(x), lambda x, y: np.exp(x), lambda x, y: 1.0],
)
def test_a_function_in_numpy_is_pointed_to_from_gradients(f):
    with pytest.raises((TypeError, RuntimeError), match="FromGradients"):
        solve(games.ZeroSum(f), methods.Auto(), np.ones(5), np.ones(4))


def test_a_run_stops_when_its_time_is_up(monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr("time.perf_counter", lambda: next(clock))  # a second for every look
    run = solve(games.Bilinear(1.0), methods.GDA(0.01), 1, 1, max_seconds=30)
    assert run.status == "max_steps" and 0 < run.steps < 30
