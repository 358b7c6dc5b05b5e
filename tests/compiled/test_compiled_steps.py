"""Each kernel against the portable path, which `solve` takes when it checks every step."""

import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common import compiled, games, solve
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.methods import (
    GDA,
    GDAAM,
    LCGD,
    SGA,
    Adam,
    AlexGDA,
    ConOpt,
    Extragradient,
    Momentum,
    Optimistic,
)
from common.solve import _stepper

LR = (0.3, 0.2)
METHODS = [
    *(
        method
        for alternating in (False, True)
        for method in (
            GDA(LR, alternating),
            Momentum(LR, (-0.3, 0.1), alternating),
            Extragradient(0.4, alternating=alternating),
            Extragradient(LR, (0.5, 0.7), (0.2, -0.1), alternating),
            Optimistic(0.3, alternating=alternating),
            Optimistic(LR, (0.1, 0.0), alternating),
            GDAAM(LR, 5, alternating),
            GDAAM(0.5, 6, alternating, damping=0.7, carry=2),
        )
    ),
    GDAAM(1e-9, 4),
    GDAAM(1e9, 4, carry=1),
    AuthorsGDAAM(0.8, 4, alternating=True),
    AlexGDA(LR, 1.5, 1.2),
    LCGD(LR),
    SGA(LR, 0.7),
    ConOpt(LR, 0.3),
]


def problem(rows, columns, curvature, seed=0):
    rng = np.random.default_rng(seed)
    A, B, C = (
        rng.standard_normal(shape) / (rows + columns) ** 0.5
        for shape in ((rows, columns), (rows, rows), (columns, columns))
    )
    (b, x0), (c, y0) = rng.standard_normal((2, rows)), rng.standard_normal((2, columns))
    if curvature:
        return games.BilinearQuadratic(A, curvature * B @ B.T, curvature * C @ C.T, b, c), x0, y0
    return games.Bilinear(A, A @ c, A.T @ b), x0, y0


@pytest.fixture
def kernels(monkeypatch):
    """Compile short runs too, and list what each run was given."""
    chosen, choose = [], compiled.kernel_for

    def spy(*arguments):
        chosen.append(choose(*arguments))
        return chosen[-1]

    monkeypatch.setattr(_stepper, "_LEAST_STRIDE", 2)
    monkeypatch.setattr(compiled, "kernel_for", spy)
    return chosen


def assert_same_point(run, expected, rtol=1e-7):
    ours, theirs = (torch.cat((each.x, each.y)) for each in (run, expected))
    assert ours.dist(theirs) <= rtol * theirs.norm()


@pytest.mark.parametrize("curvature", [0, 0.1])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_kernel_takes_the_portable_steps_and_leaves_the_same_state(method, curvature, kernels):
    game, x0, y0 = problem(23, 18, curvature)
    expected = solve(game, method, x0, y0, 30, tol=0)
    run, evaluations = solve(game, method, x0, y0, 8, tol=0, check_every=3), 0
    for steps, stride in ((5, 1), (11, 4), (6, 1)):
        evaluations += run.evaluations
        run = solve(game, method, run.x, run.y, steps, 0, check_every=stride, state=run.state)
    assert len(kernels) == 2 and all(kernels)
    assert_same_point(run, expected)
    assert evaluations + run.evaluations == expected.evaluations


@pytest.mark.parametrize("method", [METHODS[3], METHODS[8], METHODS[14]], ids=repr)
def test_a_matrix_of_several_blocks_on_threads(method, kernels, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    game, x0, y0 = problem(1300, 900, 0)
    run = solve(game, method, x0, y0, 12, tol=0, check_every=6)
    assert kernels[0].take.args[1].threaded
    assert_same_point(run, solve(game, method, x0, y0, 12, tol=0))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from(METHODS[:6] + METHODS[8:14]))
def test_any_shape(rows, columns, method):
    game, x0, y0 = problem(rows, columns, 0.2)
    expected = solve(game, method, x0, y0, 100, tol=0)
    assert_same_point(solve(game, method, x0, y0, 100, tol=0, check_every=100), expected)


@pytest.mark.parametrize("method", [GDAAM(1.0, 8), GDAAM(1.0, 8, carry=1), GDAAM(1, 8, ridge=1e-9)])
def test_mixing_stays_at_the_solution(method):
    game, x0, y0 = problem(4, 4, 0.1)
    run = solve(game, method, x0, y0, 1000, tol=0, check_every=1000)
    assert run.steps == 1000
    torch.testing.assert_close((run.x, run.y), game.equilibrium())


def test_an_overflow_and_a_budget_stop_both_paths_alike():
    game, x0, y0 = problem(3, 3, 0)
    for method, budget in ((GDA(1e3), None), (Extragradient(0.1), 1001)):
        options = {"tol": 0, "max_evaluations": budget, "check_every": 1000}
        run = solve(game, method, x0, y0, **options)
        subclass = type("Subclass", (type(method),), {})
        expected = solve(game, subclass(method.lr), x0, y0, **options)
        assert (run.status, run.steps) == (expected.status, expected.steps)
        assert run.evaluations == expected.evaluations
        torch.testing.assert_close(run.x, expected.x)


def test_what_a_kernel_cannot_do_takes_the_portable_path(kernels):
    @dataclass(frozen=True)
    class Idle(GDA):
        def step(self, game, z, state):
            return z

    game, x0, y0 = problem(3, 3, 0)
    boxed = games.Bilinear(game.A, project_x=games.box(0, 1))
    solve(game, Idle(0.1), x0, y0, 4, check_every=4)
    solve(game, GDA(0.1, adaptive=Adam()), x0, y0, 4, check_every=4)
    solve(game, GDA(0.1), np.float32(x0), np.float32(y0), 4, check_every=4)
    solve(game, GDAAM(0.1, 7), x0, y0, 4, check_every=4)
    solve(game, GDAAM(0.1, 3, ridge=1e-4), x0, y0, 4, check_every=4)
    solve(boxed, GDA(0.1), x0, y0, 4, check_every=4)
    assert kernels == [None] * 6


def test_numba_is_loaded_only_when_used():
    code = (
        "import sys; from common import games, methods, solve;"
        "solve(games.Bilinear(1.0), methods.Extragradient(0.5), 1, 1);"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


_DOT = "import numpy; from common.compiled.vectors import dot; print(dot(*numpy.ones((2, 3))))"
_FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64));"


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_cache_that_is_full_or_damaged_does_not_stop_a_kernel(tmp_path):
    def printed(code):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-Bc", code], env=environment, text=True)

    assert printed(_DOT) == "3.0\n"
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert printed(_FULL_DISK + _DOT) == "3.0\n"
