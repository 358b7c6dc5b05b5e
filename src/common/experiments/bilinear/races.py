"""Races on the GDA-AM paper's bilinear game: Gaussian A scaled to norm 1, Gaussian b and c."""

import time
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from scipy.linalg import eigvalsh_tridiagonal
from torch import Tensor

from common import games, solve
from common.methods import Method

TARGET = 1e-5  # the paper's stopping distance
_DRAWS_A_SEED = 33


def _bidiagonal_form(size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A tridiagonal matrix whose eigenvalues are ± the singular values of a Gaussian matrix.

    Householder reflections turn a Gaussian matrix into a bidiagonal one with chi-distributed
    entries (Dumitriu and Edelman, "Matrix Models for Beta Ensembles").
    """
    freedoms = np.arange(2 * size, 1, -1) // 2  # n, n-1, n-1, ..., 1, 1
    return np.zeros(2 * size), np.sqrt(np.random.default_rng([seed, size]).chisquare(freedoms))


@lru_cache(maxsize=8)
def singular_values(size: int, seed: int) -> np.ndarray:
    """Those of a Gaussian matrix scaled to norm 1, ascending, without forming the matrix."""
    values = eigvalsh_tridiagonal(*_bidiagonal_form(size, seed), lapack_driver="sterf")[size:]
    return values / values[-1]


def typical_seeds(size: int, count: int) -> list[int]:
    """The seeds at `count` evenly spaced quantiles of difficulty in a pool, the hardest first."""
    least = [
        eigvalsh_tridiagonal(*_bidiagonal_form(size, seed), "i", (size, size))[0]
        for seed in range(_DRAWS_A_SEED * count)
    ]
    return [int(group[len(group) // 2]) for group in np.split(np.argsort(least), count)]


def dense_game(size: int, seed: int) -> tuple[games.Bilinear, np.ndarray, np.ndarray]:
    """The game as the paper draws it, and its start."""
    rng = np.random.default_rng(seed)
    A, (b, c, x0, y0) = rng.standard_normal((size, size)), rng.standard_normal((4, size))
    return games.Bilinear(A / np.linalg.norm(A, 2), b, c), x0, y0


def race(method: Method, size: int, seed: int, steps: int) -> dict[str, Any]:
    """Distances to the equilibrium, in A's singular basis, where a step costs O(size).

    The methods commute with rotations of x and of y, and a rotated Gaussian vector is Gaussian, so
    these runs are distributed exactly as those on the dense game.
    """
    sigma = torch.from_numpy(singular_values(size, seed))
    b, c, x0, y0 = torch.from_numpy(np.random.default_rng(seed).standard_normal((4, size)))
    game = games.FromGradients(lambda x, y: (b.addcmul(sigma, y), c.addcmul(sigma, x)))
    x_star, y_star = -c / sigma, -b / sigma

    def distance(x: Tensor, y: Tensor) -> Tensor:
        return torch.hypot(x.dist(x_star), y.dist(y_star))

    # Look at the ends of Anderson cycles: the points between them are probes.
    cycle = getattr(method, "table_size", 0) + 1
    every = cycle * max(1, steps // (500 * cycle))
    run = solve(game, method, x0, y0, steps, 0, measure=distance, target=TARGET, check_every=every)
    return {"step": run.history.step, "distance": run.history.measure, "status": run.status}


def steps_needed(run: dict[str, Any]) -> float:
    """Steps to the target: measured, or else extrapolated from the second half of the run.

    These methods slow down as the easy directions die out, so an extrapolation errs low.
    """
    step, log_distance = run["step"], np.log(run["distance"])
    if run["status"] == "converged":
        return float(step[-1])
    half = len(step) // 2
    if run["status"] == "diverged" or not log_distance[-1] < log_distance[half]:
        return np.inf
    fall = log_distance[half] - log_distance[-1]
    return float(step[-1] + (step[-1] - step[half]) * (log_distance[-1] - np.log(TARGET)) / fall)


def seconds_a_step(
    methods: dict[str, Method], size: int, steps: int, rounds: int
) -> dict[str, list[float]]:
    """Wall-clock time on a dense matrix. The methods take turns, to share any disturbance."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((size, size)) / (2 * size**0.5)  # its norm is about 1
    game, (x0, y0) = games.Bilinear(A), rng.standard_normal((2, size))
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    for _ in range(rounds):
        for name, method in methods.items():
            started = time.perf_counter()
            run = solve(game, method, x0, y0, steps, tol=0, check_every=steps)
            seconds[name].append((time.perf_counter() - started) / run.steps)
    return seconds
