"""Where a method goes from one start, and where it ends from many."""

from enum import IntEnum
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import classify, games, solve
from common.experiments.two_variable.settings import SETTINGS
from common.methods import Method

_NEAR = 1e-3
_FAR = 1e6
REACH = 5.0  # of the square of starts, either side of the origin


class Fate(IntEnum):
    STAR = 0
    ELSEWHERE = 1  # at rest, but not at the star
    UNSETTLED = 2  # still moving, or diverged


def path(function: str, method: Method, start: Any, steps: int) -> dict[str, Any]:
    """Where a method goes, and what kind of point it stops at."""
    game = games.TWO_VARIABLE[function]
    run = solve(game, method, start[0], start[1], steps, tol=1e-8, keep_iterates=True)
    assert run.history.x is not None and run.history.y is not None
    return {
        "points": np.stack((run.history.x, run.history.y), axis=1),
        "status": run.status,
        "kind": classify(game, run.x, run.y) if run.status == "converged" else None,
    }


def arrivals(function: str, method: Method, starts: np.ndarray, steps: int) -> np.ndarray:
    """The steps to the star from each start, one run at a time; infinite if it is not reached."""
    game, star = games.TWO_VARIABLE[function], SETTINGS[function].star
    runs = (solve(game, method, x, y, steps, tol=1e-6) for x, y in starts)
    return np.array(
        [
            run.steps
            if run.status == "converged" and np.hypot(run.x - star[0], run.y - star[1]) < _NEAR
            else np.inf
            for run in runs
        ]
    )


def fates(function: str, method: Method, starts: np.ndarray, steps: int) -> np.ndarray:
    """The `Fate` of each start, all in one run: `method` must treat each (x[i], y[i]) alone."""
    f = games.TWO_VARIABLE[function].f

    def total(x: Tensor, y: Tensor) -> Tensor:
        # A point that has diverged stops there, or its overflow would end the run for all.
        inside = torch.hypot(x, y) < _FAR
        return f(x.where(inside, 0.0), y.where(inside, 0.0)).sum()

    x0, y0 = np.array(starts, float).reshape(-1, 2).T
    run = solve(games.ZeroSum(total), method, x0, y0, steps, tol=0, check_every=steps)
    if run.steps < steps:
        raise FloatingPointError(f"{method} overflowed on {function} after {run.steps} steps")
    ends = torch.stack((run.x, run.y), dim=1).requires_grad_()
    slope = torch.autograd.grad(total(*ends.T), ends)[0].norm(dim=1).numpy()
    distance = np.hypot(*(ends.detach().numpy() - SETTINGS[function].star).T)
    at_rest = (slope < _NEAR) & (ends.norm(dim=1) < _FAR).numpy()
    found = np.select([distance < _NEAR, at_rest], [Fate.STAR, Fate.ELSEWHERE], Fate.UNSETTLED)
    return found.reshape(np.shape(starts)[:-1]).astype(np.int8)


def basin(function: str, method: Method, size: int, steps: int) -> np.ndarray | str:
    """The `fates` of a square of starts, or why one run of this method cannot follow them all."""
    game = games.ZeroSum(lambda x, y: games.TWO_VARIABLE[function].f(x, y).sum())
    alone, together = (solve(game, method, z, z, 4, tol=0) for z in ([0.3], [0.3, -1.0, 0.8]))
    if not np.allclose([alone.x[0], alone.y[0]], [together.x[0], together.y[0]], rtol=1e-4):
        return "its step couples the starts"
    side = np.linspace(-REACH, REACH, size)
    try:
        return fates(function, method, np.stack(np.meshgrid(side, side), axis=-1), steps)
    except FloatingPointError:
        return "it overflows"


def from_nearby(
    function: str, method: Method, start: Any, count: int, seed: int, steps: int
) -> np.ndarray:
    """The `arrivals` from `count` random starts within 0.1 of `start`."""
    moves = np.random.default_rng(seed).uniform(-0.1, 0.1, (count, 2))
    return arrivals(function, method, start + moves, steps)
