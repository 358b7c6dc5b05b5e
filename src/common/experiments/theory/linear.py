"""Checks of Zhang and Yu's theory of linear methods against roots, searches and real runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import ortho_group

from common import games, solve, theory
from common.methods import Method


def matrix_with(singular_values: Any, seed: int) -> np.ndarray:
    """A square matrix with these singular values and random singular vectors."""
    left, right = ortho_group.rvs(len(singular_values), size=2, random_state=seed)
    return left * singular_values @ right


def trajectory(game: Any, method: Method, start: np.ndarray, steps: int) -> np.ndarray:
    """The iterates of `solve` on a matrix game, one row (x, y) a step."""
    x0, y0 = np.split(start, [len(game.A)])
    run = solve(game, method, x0, y0, max_steps=steps, tol=0, keep_iterates=True)
    return np.hstack([np.asarray(run.history.x), np.asarray(run.history.y)])


def distances(method: Method, singular_values: Any, steps: int, seed: int) -> np.ndarray:
    """The distance to the saddle point of x'Ay at each step from a random start at distance 1."""
    start = np.random.default_rng(seed).normal(size=2 * len(singular_values))
    game = games.Bilinear(matrix_with(singular_values, seed))
    return np.linalg.norm(trajectory(game, method, start / np.linalg.norm(start), steps), axis=1)


def fitted_rate(distance: np.ndarray) -> float:
    """The factor a step that fits the second half of a run, stopping short of underflow."""
    logs = np.log(distance[distance > 1e-100])
    tail = logs[len(logs) // 2 :]
    return float(np.exp(np.polyfit(np.arange(len(tail)), tail, 1)[0]))


def random_polynomials(degree: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Monic real polynomials, about half of them stable, and the largest root modulus of each."""
    matrices = np.random.default_rng(seed).normal(size=(count, degree, degree)) / degree**0.5
    roots = np.linalg.eigvals(matrices)
    coefficients = np.ones((count, 1), dtype=complex)
    for root in roots.T:
        padded = np.pad(coefficients, ((0, 0), (0, 1)))
        coefficients = padded - root[:, None] * np.roll(padded, 1, axis=1)
    return coefficients.real, abs(roots).max(axis=1)


def gauss_seidel_error(blocks: int, lags: int, seed: int) -> float:
    """Theorem 2.3 on a random recurrence with blocks of size 2, at a random complex λ.

    Returns the relative gap between p(λ, λ) and the characteristic polynomial of a real sweep.
    """
    rng, size = np.random.default_rng(seed), 2 * blocks
    A = rng.normal(size=(lags, size, size))
    past = np.eye(lags * size).reshape(lags, size, -1)  # z[t-1], ..., z[t-k] as linear maps
    seen = past.copy()  # what the next block reads: the blocks before it are one step newer
    for block in range(blocks):
        rows = slice(2 * block, 2 * block + 2)
        new = np.einsum("irc,icn->rn", A[:, rows], seen)
        seen[:, rows] = np.concatenate([new[None], past[:-1, rows]])
    lam = complex(*rng.normal(size=2))
    swept = np.linalg.det(lam * np.eye(lags * size) - seen.reshape(lags * size, -1))

    owner = np.arange(size) // 2
    shifted = np.where(owner[:, None] > owner, lam, 1) * A
    powers = lam ** np.arange(lags - 1, -1, -1)
    theorem = np.linalg.det(np.tensordot(powers, shifted, 1) - lam**lags * np.eye(size))
    return float(abs(swept / theorem - 1))


def family_grid(method: Method, alpha: Any, beta1: Any, beta2: Any) -> dict[str, Any]:
    """The paper's α, β1 and β2 as parameters of `method`. For extragradient, β = αγ."""
    if hasattr(method, "extrapolation"):
        return {"lr": alpha, "extrapolation": (beta1 / alpha, beta2 / alpha)}
    return {"lr": alpha, "beta": (beta1, beta2)}


def best_by_evolution(
    method: Method, singular_values: Any, betas: Sequence[Sequence[float]], seed: int
) -> dict[str, float]:
    """Minimise the spectral radius over α in (0, 3] and free parameters in [-3, 3].

    (β1, β2) is `betas` times (α, the free parameters), so [[0, 1], [0, 1]] asks for β1 = β2.
    """
    mixing = np.array(betas)

    def radius(point: np.ndarray) -> Any:
        grid = family_grid(method, point[0], *mixing @ point)
        return theory.spectral_radius(method, singular_values, **grid)

    bounds = [(1e-6, 3)] + [(-3, 3)] * (mixing.shape[1] - 1)
    best = differential_evolution(
        radius, bounds, rng=seed, popsize=30, maxiter=300, tol=1e-7,
        polish=False, vectorized=True, updating="deferred",
    )  # fmt: skip
    beta1, beta2 = mixing @ best.x
    return {"alpha": best.x[0], "beta1": beta1, "beta2": beta2, "rate": float(best.fun)}


def splitting_error(
    method: Method, game: games.Bilinear, matrices: Sequence[np.ndarray], seed: int
) -> float:
    """The largest violation of M z[t+1] = N z[t] + P z[t-1] + d in a few steps of `solve`."""
    M, N, P = matrices
    z = trajectory(game, method, np.random.default_rng(seed).normal(size=len(M)), 6)
    d = np.concatenate([-game.b.numpy(), game.c.numpy()])
    return float(abs(z[2:] @ M.T - z[1:-1] @ N.T - z[:-2] @ P.T - d).max())


def printed_splittings(
    E: np.ndarray, alphas: Sequence[float], betas: Sequence[float]
) -> dict[str, tuple[np.ndarray, ...]]:
    """M, N and P as Appendix F prints them for a square E, by equation number."""
    (a1, a2), (b1, b2), one, zero = alphas, betas, np.eye(len(E)), np.zeros_like(E)
    d1, d2 = a1 - b1, a2 - b2

    def block(xx: Any, xy: Any, yx: Any, yy: Any) -> np.ndarray:
        return np.block([[xx * one, xy * E], [yx * E.T, yy * one]])

    def from_inverse(inverse: np.ndarray) -> tuple[np.ndarray, ...]:
        M = np.linalg.inv(inverse)
        return M, M - block(0, 1, -1, 0), none

    none, heavy = block(0, 0, 0, 0), block(-b1 / a1, 0, 0, -b2 / a2)
    jacobi, seidel = block(1 / a1, 0, 0, 1 / a2), block(1 / a1, 0, -1, 1 / a2)
    corner = np.block([[zero, zero], [zero, a2 * b1 * E.T @ E]])
    return {
        "F.3": (jacobi, block(1 / a1, -1, 1, 1 / a2), none),
        "F.4": from_inverse(block(a1, -b1, b2, a2)),
        "F.6": (
            block(1 / d1, 0, 0, 1 / d2),
            block(1 / d1, -a1 / d1, a2 / d2, 1 / d2),
            block(0, b1 / d1, -b2 / d2, 0),
        ),
        "F.7": (jacobi, block((1 + b1) / a1, -1, 1, (1 + b2) / a2), heavy),
        "F.9": (seidel, block(1 / a1, -1, 0, 1 / a2), none),
        "F.10": from_inverse(block(a1, -b1, b2 + a1 * a2, a2) - corner),
        "F.12": (
            block(1 / d1, 0, -a2 / d2, 1 / d2),
            block(1 / d1, -a1 / d1, -b2 / d2, 1 / d2),
            block(0, b1 / d1, 0, 0),
        ),
        "F.13": (seidel, block((1 + b1) / a1, -1, 0, (1 + b2) / a2), heavy),
    }
