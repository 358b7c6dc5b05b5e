"""Runs of GDA-AM on the paper's games, and what the linear methods need to get as far."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from common import games, solve
from common.experiments.bilinear import exact
from common.experiments.bilinear.gaussian import TARGET, dense_game, problem
from common.methods import Method

Race = dict[str, Any]

# Rounding decides when the authors' recurrence breaks down, and a dense product rounds otherwise
# than a diagonal one. So we take the dense game while that is cheap.
DENSE_UP_TO = 100
_CHECK_EVERY = 110  # whole cycles, of 10 steps or of 11: the points within a cycle are probes


def race(method: Method, size: int, seed: int, steps: int, rivals: Mapping[str, Method]) -> Race:
    """A run to the stopping distance, and the exact steps of each rival to its nearest point."""
    game, x0, y0, solution = problem(size, seed, dense=size <= DENSE_UP_TO)
    goal = torch.from_numpy(solution)
    run = solve(
        game,
        method,
        x0,
        y0,
        steps,
        tol=0,
        measure=lambda x, y: torch.cat((x, y)).dist(goal),
        target=TARGET,
        check_every=_CHECK_EVERY,
    )
    distance = np.asarray(run.history.measure)
    nearest = float(np.nanmin(distance))
    return {
        "step": run.history.step,
        "distance": distance,
        "status": run.status,
        "rivals": {name: exact.steps_to(nearest, m, size, seed) for name, m in rivals.items()},
    }


def gradient_norms(method: Method, size: int, seed: int, steps: int) -> Race:
    """The gradient's norm on a dense game, some 200 times."""
    game, x0, y0 = dense_game(size, seed)
    run = solve(game, method, x0, y0, steps, check_every=max(1, steps // 200))
    return {"step": run.history.step, "distance": run.history.gradient_norm, "status": run.status}


def steps_with_curvature(method: Method, curvature: float, seed: int, steps: int) -> float:
    """Steps to a gradient of 1e-8 at n = 100, once the players' own terms have this norm."""
    bilinear, x0, y0 = dense_game(100, seed)
    roots = np.random.default_rng([seed, 1]).standard_normal((2, 100, 100))
    B, C = (curvature * root @ root.T / np.linalg.norm(root, 2) ** 2 for root in roots)
    game = games.BilinearQuadratic(bilinear.A, B, C, bilinear.b, bilinear.c)
    run = solve(game, method, x0, y0, steps, check_every=_CHECK_EVERY)
    return run.steps if run.status == "converged" else np.inf
