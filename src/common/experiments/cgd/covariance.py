"""Runs on the covariance game, and what is read off their residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from common import solve
from common.games import Oracle
from common.games._covariance import covariance_problem
from common.methods import CGD, Method

__all__ = ["ColdCGD", "estimate"]

_SOLVED = 1e-10  # a little above the residual's rounding error
_KEPT = 1000  # points of a curve


@dataclass(frozen=True)
class ColdCGD(CGD):
    """CGD without its warm start."""

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        return super().step(game, z, {})


def estimate(
    method: Method, size: int, evaluations: int, seed: int, batch_size: int | None = None
) -> dict[str, Any]:
    """Run until the budget is spent, the residual nears rounding error, or the run diverges.

    Returns `diverged`, and along the run the `step`, `evaluations`, `inner_iterations` and
    `residual`.
    """
    game, W, V = covariance_problem(size, seed, batch_size)
    run = solve(
        game,
        method,
        W,
        V,
        max_steps=evaluations,
        tol=0,
        max_evaluations=evaluations,
        measure=game.residual,
        target=_SOLVED,
        check_every=10,
    )
    history = run.history
    kept = np.unique(np.linspace(0, len(history) - 1, _KEPT).round().astype(int))
    curves = {name: getattr(history, name) for name in ("step", "evaluations", "inner_iterations")}
    curves["residual"] = history.measure
    return {name: curve[kept] for name, curve in curves.items()} | {
        "diverged": run.status == "diverged"
    }
