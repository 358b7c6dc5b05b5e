"""Median regression on the diabetes data, as a game with a box."""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from torch import Tensor

from common import games, solve
from common.experiments.head_to_head.large_game import thinned
from common.methods import Method

TARGET = 1e-4


def excess_errors(
    X: np.ndarray, t: np.ndarray, method: Method, max_evaluations: int
) -> dict[str, Any]:
    """Along a run on min |Xw - t|, the absolute error over its least, less 1."""
    game = games.Bilinear(X.T, c=-t, project_y=games.box(-1, 1))
    start = np.zeros(X.shape[1])
    least = -linprog(t, A_eq=X.T, b_eq=start, bounds=(-1, 1)).fun  # by another kind of solver

    def excess(w: Tensor, y: Tensor) -> float:
        return float(abs(X @ w.numpy() - t).sum() / least - 1)

    limits: dict[str, Any] = {"max_evaluations": max_evaluations, "target": TARGET}
    return thinned(
        solve(game, method, start, 0 * t, max_evaluations, measure=excess, **limits).history
    )
