"""How fast a method's steps make the modes grow, and the step size at which they begin to."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from common.diagnose._modes import Modes
from common.diagnose._step import step_matrices
from common.methods import Averaged, Method

Make = Callable[[float], Method]

# Step sizes to try, times the largest eigenvalue's modulus.
_LADDER = np.r_[np.logspace(-9, -3, 7), np.logspace(-2.5, 3, 34)]


class Growth(NamedTuple):
    factor: float
    mode: int  # which of the Jacobian's grows most


def growth(modes: Modes, method: Method, counted: np.ndarray) -> Growth:
    """Among the modes that are `counted`."""
    if isinstance(method, Averaged):
        factor, mode = growth(modes, method.method, counted)
        return Growth(max(factor, 1.0 if method.decay is None else method.decay), mode)
    (matrix,), period = step_matrices(method, modes.game, modes.scaled)
    factors, vectors = np.linalg.eig(matrix)
    # The small game has modes that the large one lacks. So each mode of the step belongs to the
    # Jacobian's mode that it most resembles, and counts if that one does.
    likeness = abs(modes.vectors.conj().T @ vectors[: len(modes.vectors)])
    owners = likeness.argmax(axis=0)
    sizes = np.where(counted[owners] & (likeness.max(axis=0) > 1e-10), abs(factors), 0)
    worst = sizes.argmax()
    factor = sizes[worst] ** (1 / period) if counted.any() else 1.0
    return Growth(float(factor), int(owners[worst]))


def growth_at(modes: Modes, method: Method, values: np.ndarray) -> np.ndarray:
    """The factor on a game in two variables, for each of the `values` as its eigenvalue."""
    if isinstance(method, Averaged):
        method = method.method
    method = method._rescaled((1 / modes.balance[0], 1 / modes.balance[1]))
    games = modes.game.with_eigenvalues(torch.from_numpy(values.ravel()))
    matrices, period = step_matrices(method, games, scaled=False)
    return abs(np.linalg.eigvals(matrices)).max(axis=1).reshape(values.shape) ** (1 / period)


def holds(modes: Modes, factor: float, step: float) -> bool:
    """Whether `factor` is at most 1, to rounding. A tiny step must show that it shrinks."""
    return factor <= 1 + modes.noise * (step * modes.radius - 1e-3)


def largest_step(modes: Modes, make: Make, counted: np.ndarray) -> float:
    """The top of the lowest range of step sizes that hold."""
    if not counted.any():
        return math.inf

    def stable(step: float) -> bool:
        return holds(modes, growth(modes, make(step), counted).factor, step)

    low = 0.0
    for high in (_LADDER / modes.radius).tolist():
        if stable(high):
            low = high
        elif low:
            while high > 1.0002 * low:
                middle = math.sqrt(low * high)
                low, high = (middle, high) if stable(middle) else (low, middle)
            return low
    return math.inf if low else 0.0
