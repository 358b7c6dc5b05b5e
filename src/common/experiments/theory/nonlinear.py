"""GDA-AM away from matrix games: near a stationary point, and far from one."""

from functools import partial
from typing import Any

import numpy as np
import torch

from common import classify, games, solve
from common.experiments.theory.anderson import textbook_mixing
from common.methods import GDA, GDAAM

# A basin can be narrower than the first of these, and a local theorem allows that.
_START_SCALES = (1e-3, 1e-6, 1e-9)


def local_attraction(method: GDA | GDAAM, count: int, seed: int) -> list[dict[str, Any]]:
    """Start ever nearer to the stationary point 0 of random cubics in 2 + 2 variables.

    Returns what kind of point each is, and whether some run reached it.
    """
    generator, results = torch.Generator().manual_seed(seed), []
    for _ in range(count):
        quadratic, cubic = torch.randn(2, 4, 4, generator=generator, dtype=torch.float64)
        quadratic -= torch.diag(quadratic.new_tensor([0, 0, 1, 1]))  # makes minimax points common
        direction = torch.randn(4, generator=generator, dtype=torch.float64)
        game = games.ZeroSum(partial(_cubic, quadratic, cubic))
        reached = any(_returns(game, method, scale * direction) for scale in _START_SCALES)
        results.append({"kind": str(classify(game, [0.0, 0.0], [0.0, 0.0])), "reached": reached})
    return results


def _cubic(Q: torch.Tensor, T: torch.Tensor, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    w = torch.cat([x, y])
    return w @ Q @ w + w @ T @ w**2


def _returns(game: games.ZeroSum, method: GDA | GDAAM, start: torch.Tensor) -> bool:
    distance = start.norm().item()
    run = solve(game, method, start[:2], start[2:], max_steps=100, tol=1e-9 * distance)
    return torch.cat([run.x, run.y]).norm().item() < 1e-5 * distance


def valley(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    """Strongly convex in x, but curved a hundred times more at 0 than far from it."""
    return x**2 / 200 + (1 + x**2).sqrt() + x * y / 100 - y**2 / 2


def valley_slope(x: Any, y: Any = 0.0) -> Any:
    """The derivative of `valley` in x."""
    return x / 100 + x / np.sqrt(1 + x**2) + y / 100


def valley_runs(start: tuple[float, float], alternating: bool, steps: int) -> dict[str, np.ndarray]:
    """The iterates on `valley` at step size 1, whose Nash point is 0.

    With a table of one, keeping the last difference and sliding a window are the same.
    """

    def gda_step(w: np.ndarray) -> np.ndarray:
        x = w[0] - valley_slope(*w)
        return np.array([x, (x if alternating else w[0]) / 100])

    def iterates(method: GDA | GDAAM) -> np.ndarray:
        game = games.ZeroSum(valley)
        history = solve(
            game, method, *start, max_steps=steps, tol=1e-10, keep_iterates=True
        ).history
        return np.column_stack([np.asarray(history.x), np.asarray(history.y)])

    return {
        "GDA": iterates(GDA(1.0, alternating=alternating)),
        "p = 1, emptied": textbook_mixing(gda_step, np.array(start), 1, steps),
        "p = 1, authors' restart": textbook_mixing(gda_step, np.array(start), 1, steps, keep=1),
        "p = 1, library": iterates(GDAAM(1.0, 1, alternating=alternating)),
        "p = 10, authors' window": iterates(
            GDAAM(1.0, 10, alternating=alternating, restart=False, ridge=1e-8)
        ),
    }
