"""Runs of a method on a matrix game, and the rate that they show."""

from typing import Any

import numpy as np
from scipy.stats import ortho_group

from common import games, solve, theory
from common.methods import Method

_UNDERFLOW = 1e-100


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
    logs = np.log(distance[distance > _UNDERFLOW])
    tail = logs[len(logs) // 2 :]
    return float(np.exp(np.polyfit(np.arange(len(tail)), tail, 1)[0]))


def rates(method: Method, singular_values: Any, steps: int, seed: int) -> dict[str, float]:
    """The predicted factor a step, that of a run, and the steps over which it could be fitted."""
    distance = distances(method, singular_values, steps, seed)
    return {
        "spectral radius": theory.spectral_radius(method, singular_values),
        "rate of solve": fitted_rate(distance),
        "steps": int((distance[1:] > _UNDERFLOW).sum()),
    }
