import math

import numpy as np
import pytest
import scipy.sparse.linalg as peer
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common.linalg.krylov import conjugate_gradient, gmres, minres
from common.linalg.lanczos import least_eigenvalue

SOLVERS = [conjugate_gradient, minres, gmres]


def system(solver, size, seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    values = np.linspace(1, 20, size)
    if solver is minres:
        values[::2] *= -1
    matrix = basis * values @ basis.T
    if solver is gmres:
        skew = rng.standard_normal((size, size))
        matrix += skew - skew.T
    return torch.from_numpy(matrix), torch.from_numpy(rng.standard_normal(size))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("iterations", [1, 4, 9])
def test_iterates_equal_scipys(solver, iterations):
    matrix, rhs = system(solver, 30, 0)
    ours = solver(matrix.mv, rhs, tol=0, max_iterations=iterations)
    A, b = matrix.numpy(), rhs.numpy()
    if solver is gmres:
        theirs, _ = peer.gmres(A, b, rtol=1e-30, restart=iterations, maxiter=1)
    else:
        theirs, _ = (peer.minres if solver is minres else peer.cg)(
            A, b, rtol=1e-30, maxiter=iterations
        )
    np.testing.assert_allclose(ours.x, theirs, atol=1e-12)
    assert ours.iterations == iterations
    assert ours.relative_residual == pytest.approx(np.linalg.norm(b - A @ theirs) / rhs.norm())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(SOLVERS), st.integers(1, 25), st.integers(0, 99), st.integers(-8, 8))
def test_solution_equals_a_dense_solve_at_any_scale(solver, size, seed, exponent):
    matrix, rhs = system(solver, size, seed)
    matrix *= 10.0**exponent
    found = solver(matrix.mv, rhs, tol=1e-12, max_iterations=200)
    exact = torch.linalg.solve(matrix, rhs)
    assert (found.x - exact).norm() <= 1e-9 * exact.norm()


def test_restarted_gmres_equals_scipys():
    matrix, rhs = system(gmres, 30, 1)
    theirs, _ = peer.gmres(matrix.numpy(), rhs.numpy(), rtol=1e-30, restart=4, maxiter=3)
    ours = gmres(matrix.mv, rhs, tol=0, max_iterations=12, restart=4)
    np.testing.assert_allclose(ours.x, theirs, atol=1e-12)


@pytest.mark.parametrize("solver", [conjugate_gradient, gmres])
def test_a_good_guess_saves_work_and_a_bad_one_is_dropped(solver):
    matrix, rhs = system(solver, 30, 2)
    exact = torch.linalg.solve(matrix, rhs)

    def run(guess):
        return solver(matrix.mv, rhs, tol=1e-8, max_iterations=99, guess=guess)

    assert run(exact).iterations == 0
    assert 0 < run(exact * 1.0001).iterations < run(None).iterations
    assert torch.equal(run(-1e6 * exact).x, run(None).x)


@pytest.mark.parametrize("solver", SOLVERS)
def test_degenerate_systems(solver):
    ones = torch.ones(3, dtype=torch.float64)
    zero = solver(lambda v: v, 0 * ones, tol=1e-8, max_iterations=9)
    assert (zero.x.tolist(), zero.iterations, zero.relative_residual) == ([0, 0, 0], 0, 0)
    singular = solver(lambda v: 0 * v, ones, tol=1e-8, max_iterations=9)
    assert (singular.x.tolist(), singular.relative_residual) == ([0, 0, 0], 1)
    assert solver(lambda v: v * math.nan, ones, tol=1e-8, max_iterations=9).x.isnan().all()


@pytest.mark.parametrize("size", [1, 2, 60])
def test_lanczos_finds_the_least_eigenvalue(size):
    matrix, rhs = system(minres, size, 3)
    found = least_eigenvalue(matrix.mv, rhs, max_iterations=200, tol=1e-8)
    assert found.value == pytest.approx(torch.linalg.eigvalsh(matrix)[0].item())


def test_conjugate_gradient_ends_at_the_rank_in_float32():
    spikes = torch.cat((torch.logspace(0, 4, 20), torch.zeros(500)))
    found = conjugate_gradient(
        lambda v: v + spikes * v, torch.ones(520), tol=1e-6, max_iterations=99
    )
    assert found.iterations <= 21  # the plain recurrence takes over 60
    assert found.x.dist(1 / (1 + spikes)) < 1e-5 * found.x.norm()
