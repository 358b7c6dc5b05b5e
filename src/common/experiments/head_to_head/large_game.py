"""The GDA-AM paper's bilinear game as a black box, for methods that are told nothing about it."""

from typing import Any

import torch

from common import games, solve
from common.experiments.bilinear.gaussian import TARGET, dense_game
from common.methods import Method


def distances(method: Method, size: int, seed: int, max_evaluations: int) -> dict[str, Any]:
    known, x0, y0 = dense_game(size, seed)
    x_star, y_star = known.equilibrium()
    run = solve(
        games.ZeroSum(lambda x, y: x @ (known.A @ y) + known.b @ x + known.c @ y),
        method,
        x0,
        y0,
        max_steps=max_evaluations,
        tol=0,
        max_evaluations=max_evaluations,
        measure=lambda x, y: torch.hypot(x.dist(x_star), y.dist(y_star)),
        target=TARGET,
    )
    return {"evaluations": run.history.evaluations, "distance": run.history.measure}
