import io
import math
import subprocess
import sys
from dataclasses import make_dataclass

import numpy as np
import pytest
import torch

from common import games, methods, solve

XY = games.ZeroSum(lambda x, y: (x * y).sum())
EG = methods.Extragradient(0.5)


@pytest.mark.parametrize(
    ("x0", "y0", "dtype"),
    [
        (1, 2, torch.float64),
        ([1, 2], [0.5, 1], torch.float64),
        (torch.tensor([1, 2]), np.array([3, 4])[::-1], torch.float64),
        (torch.ones(2, 3, requires_grad=True), torch.ones(3, 2).T, torch.float32),
        (torch.ones(()), 2.0, torch.float32),
        (np.ones(2, "f4"), torch.ones(2).double(), torch.float64),
    ],
)
def test_starts_keep_their_shape_and_float_type(x0, y0, dtype):
    before = repr((x0, y0))
    run = solve(XY, EG, x0, y0, tol=1e-5)
    assert run.status == "converged"
    assert (run.x.shape, run.x.dtype, run.y.dtype) == (tuple(np.shape(x0)), dtype, dtype)
    assert not run.x.requires_grad
    assert repr((x0, y0)) == before


def test_history_follows_the_closed_form():
    run = solve(XY, EG, 3, 4, tol=1e-3, measure=lambda x, y: x * x + y * y, keep_iterates=True)
    history = run.history
    distances = 5 * (1 - 0.5**2 + 0.5**4) ** (history.step / 2)
    np.testing.assert_allclose(history.gradient_norm, distances)
    np.testing.assert_allclose(history.measure, distances**2)
    np.testing.assert_allclose(np.hypot(history.x, history.y), distances)
    np.testing.assert_array_equal(history.evaluations, 4 * np.arange(run.steps + 1))
    assert distances[-1] <= 1e-3 < distances[-2]


def test_ways_to_stop():
    assert solve(XY, EG, 0, 0).steps == 0
    assert solve(XY, EG, 0, 0, max_steps=7, tol=0).steps == 7
    assert solve(XY, EG, 1, 1, max_evaluations=10).evaluations == 12
    assert solve(XY, EG, 1, 1, 7, check_every=3).history.step.tolist() == [0, 3, 6, 7]
    run = solve(XY, EG, 1, 1, tol=0, measure=lambda x, y: x, target=0.3)
    assert (run.status, run.steps) == ("converged", 1)


def test_the_stopping_test_shares_its_gradient_with_the_method():
    calls = []
    solve(games.ZeroSum(lambda x, y: calls.append(1) or x * y), methods.GDA(0.1), 1, 1, 10)
    assert len(calls) == 11


@pytest.mark.parametrize("tol", [0, 1e-8])
@pytest.mark.parametrize("check_every", [1, 7])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", ["GDA", "Extragradient", "Optimistic", "LCGD", "SGA", "CGD"])
def test_divergence_is_a_status(name, dtype, check_every, tol):
    game, start = games.ZeroSum(lambda x, y: x**4 + x * y - y**4), torch.tensor(9.0, dtype=dtype)
    run = solve(game, getattr(methods, name)(1.0), start, start, tol=tol, check_every=check_every)
    assert run.status == "diverged"
    assert math.isfinite(run.x)
    assert math.isfinite(run.y)


def test_steady_growth_is_divergence_but_tol_zero_runs_on():
    assert solve(XY, methods.GDA(1.0), 1, 1, 200).status == "diverged"
    assert solve(XY, methods.GDA(1.0), 1, 1, 200, tol=0).steps == 200


@pytest.mark.parametrize("method", [EG, methods.GDAAM(1.0), methods.ProximalPoint(1.0)])
def test_a_nan_gradient_is_never_converged(method):
    run = solve(games.ZeroSum(lambda x, y: x.sqrt() * y), method, -1, 1)
    assert (run.status, run.x.item()) == ("diverged", -1)


def test_a_gradient_whose_square_underflows_is_not_zero():
    start = torch.tensor(1e-25)
    assert solve(XY, EG, start, start, max_steps=0, tol=1e-30).status == "max_steps"


@pytest.mark.parametrize(
    "method",
    [methods.GDAAM(0.1, 3), methods.Optimistic(0.1, adaptive=methods.Adam()), methods.CGD(0.1)],
)
def test_a_saved_run_goes_on_exactly(method):
    game, start = games.ZeroSum(lambda x, y: x.sin() @ y), [0.1, 0.5, 0.9]
    first = solve(game, method, start, start, 6, tol=0)
    file = io.BytesIO()
    torch.save(first.state, file)
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    whole = solve(game, method, start, start, 11, tol=0)
    for _ in range(2):  # going on must not use the state up
        assert torch.equal(solve(game, method, first.x, first.y, 5, 0, state=state).x, whole.x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": math.nan}, "^x0 must be finite"),
        ({"y0": "one"}, "^y0 must be a number"),
        ({"y0": []}, "^y0 is empty"),
        ({"x0": 1j}, "^x0 must be real"),
        ({"game": games.Bilinear(np.ones((1, 2)))}, r"^y0 has shape \(\), but A of shape \(1, 2\)"),
        ({"game": lambda x, y: x * y}, "^game must be a game"),
        ({"game": games.ZeroSum(lambda x, y: x * y), "x0": [1, 2]}, "^f must return a scalar"),
        ({"game": games.ZeroSum(lambda x, y: (x * y).item())}, "^f must return a tensor"),
        ({"game": games.ZeroSum(lambda x, y: (x * y).detach())}, "depends on neither player"),
        ({"game": games.GeneralSum(XY.f, lambda x, y: y.repeat(2))}, "^g must return a scalar"),
        ({"game": games.FromGradients(lambda x, y: x)}, "^grad_f must return a pair"),
        ({"game": games.FromGradients(lambda x, y: ([1, 2], x))}, "^grad_f returned shape"),
        ({"x0": [1, 2], "y0": [1, 2, 3]}, r"x of shape \(2,\) and y of shape \(3,\)"),
        ({"method": methods.GDA}, "^method must be a method"),
        ({"max_steps": -1}, "^max_steps "),
        ({"tol": -1}, "^tol "),
        ({"target": 1}, "^target needs a measure"),
        ({"state": solve(XY, methods.GDA(1), 1, 1, 1).state}, "^state was saved with type = GDA"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
        solve(**{"game": XY, "method": EG, "x0": 1, "y0": 1} | changes)


def test_the_library_loads_no_plotting_or_notebook_package():
    code = "import sys, common, common.optim, common.theory; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "torch" in loaded.stdout.split()
    assert not {"matplotlib", "seaborn", "IPython", "papermill"} & set(loaded.stdout.split())


@pytest.mark.parametrize("name", ["ridge", "table_size", "adaptive"])
@pytest.mark.parametrize("value", [None, (1, 2), np.float64(2), np.ones(2), methods.GDA], ids=repr)
def test_a_users_method_may_hold_anything_under_any_name(name, value):
    halve = {"step": lambda self, game, z, state: z / 2}
    mine = make_dataclass("Mine", [name], bases=(methods.Method,), namespace=halve)(value)
    first, file = solve(XY, mine, 4, 4, max_steps=1), io.BytesIO()
    torch.save(first.state, file)
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    assert solve(XY, mine, first.x, first.y, max_steps=1, state=state).x == 1


@pytest.mark.parametrize("measure", [lambda x, y: x, lambda x, y: x.numpy(), lambda x, y: None])
def test_a_measure_that_is_not_a_number_is_named(measure):
    with pytest.raises(TypeError, match="measure must return one real number"):
        solve(XY, EG, [1, 2], [1, 2], measure=measure)
