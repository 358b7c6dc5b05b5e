"""Simultaneous GDA-AM exactly as its paper prints it, kept only to show how it breaks down."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from common import solve
from common.experiments.bilinear import dense_game
from common.methods import GDAAM


def printed_gradient_norms(game: Any, start: np.ndarray, table_size: int, steps: int) -> np.ndarray:
    """Algorithms 2 and 5 at step size 1. The run ends early if a number is not finite."""
    A, b, c = game.A.numpy(), game.b.numpy(), game.c.numpy()
    Q, dG = np.zeros((2, table_size, len(start)))
    R, used = np.zeros((table_size, table_size)), 0
    w, norms, previous = start, [], None
    with np.errstate(all="ignore"):
        for _ in range(steps + 1):
            f = np.concatenate((-A @ w[len(b) :] - b, A.T @ w[: len(b)] + c))
            norms.append(np.linalg.norm(f))
            if not np.isfinite(norms[-1]):
                break
            w = g = w + f
            if previous is not None:
                k = used % table_size
                df, dG[k], used = f - previous[0], g - previous[1], k + 1
                for i in range(k):
                    R[i, k] = Q[i] @ df
                    df -= R[i, k] * Q[i]
                R[k, k] = np.linalg.norm(df) or np.nan  # a zero pivot ends the run
                Q[k] = df / R[k, k]
                gamma = solve_triangular(R[:used, :used], Q[:used] @ f, check_finite=False)
                w = g - gamma @ dG[:used]
            previous = f, g
    return np.array(norms)


def printed_and_ours(size: int, table_size: int, seed: int, steps: int) -> dict[str, np.ndarray]:
    """The gradient's norm at each step of both forms, on one game from one start."""
    game, x0, y0 = dense_game(size, seed)
    ours = solve(game, GDAAM(1.0, table_size), x0, y0, steps, tol=1e-8)
    return {
        "as printed": printed_gradient_norms(game, np.r_[x0, y0], table_size, steps),
        "library": ours.history.gradient_norm,
    }
