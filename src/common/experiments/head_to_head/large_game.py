"""The GDA-AM paper's bilinear game as a black box, for methods that are told nothing about it."""

from typing import Any

import numpy as np
import torch

from common import History, games, solve
from common.experiments.bilinear.gaussian import TARGET, dense_game
from common.methods import Method
from common.repro import experiment

_DRAWN = 400


@experiment(tolerance=0.05)  # rounding can cost Auto a few more evaluations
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
    return thinned(run.history)


def thinned(history: History) -> dict[str, Any]:
    """The "evaluations" and the "distance" at enough checks to draw, from first to last."""
    kept = np.unique(np.linspace(0, len(history) - 1, _DRAWN).round().astype(int))
    return {"evaluations": history.evaluations[kept], "distance": np.asarray(history.measure)[kept]}
