"""A linear method's iterate after any number of steps, as a power of its step's matrix.

In the singular basis each singular value has a game of its own. With the last iterate beside the
present one, a step on it is a 4 x 4 matrix.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from common import solve
from common.experiments.bilinear.gaussian import problem, singular_values
from common.methods import Method
from common.theory._rule import rule_of

_DOUBLINGS = 50


def step_matrices(method: Method, sigma: np.ndarray) -> np.ndarray:
    """For each singular value, the map of (x, y, last x, last y), measured from the solution."""
    rule, s = rule_of(method, {}), sigma[:, None]
    if rule.family == "proximal":
        raise TypeError(f"{type(method).__name__} is implicit, and has no step matrix here")
    x, y, last_x, last_y = np.broadcast_to(np.eye(4)[:, None], (4, len(sigma), 4))

    def moved(player: int, own: tuple[np.ndarray, ...], pull: tuple[np.ndarray, ...]) -> np.ndarray:
        """`own` and the gradient `pull` are each the present value and the last."""
        weight = rule.correction[player]
        cure = weight * pull[1] if rule.family == "optimistic" else -weight * s**2 * own[0]
        return own[0] - rule.lr[player] * pull[0] + cure + rule.momentum[player] * (own[0] - own[1])

    new_x = moved(0, (x, last_x), (s * y, s * last_y))
    seen = (new_x, x) if rule.alternating else (x, last_x)
    return np.stack((new_x, moved(1, (y, last_y), (-s * seen[0], -s * seen[1])), x, y), axis=1)


def _after_one_step(method: Method, size: int, seed: int) -> np.ndarray:
    """The first step has no last iterate, so the method itself takes it."""
    game, x0, y0, solution = problem(size, seed)
    run = solve(game, method, x0, y0, max_steps=1, tol=0)
    return (np.r_[run.x, run.y, x0, y0] - np.tile(solution, 2)).reshape(4, size).T[..., None]


def _distance(errors: np.ndarray) -> float:
    return float(np.linalg.norm(errors[:, :2]))


@np.errstate(over="ignore", invalid="ignore")
def distances(method: Method, size: int, seed: int, steps: int) -> dict[str, np.ndarray]:
    """The distance to the solution at some 400 evenly spaced steps."""
    stride, errors = max(1, steps // 400), _after_one_step(method, size, seed)
    leap = np.linalg.matrix_power(step_matrices(method, singular_values(size, seed)), stride)
    step, found = np.arange(1, steps + 1, stride), []
    for _ in step:
        found.append(_distance(errors))
        errors = leap @ errors
    return {"step": step, "distance": np.array(found)}


def curves(methods: Mapping[str, Method], size: int, seed: int, steps: int) -> dict[str, Any]:
    return {name: distances(method, size, seed, steps) for name, method in methods.items()}


@np.errstate(over="ignore", invalid="ignore")
def steps_to(distance: float, method: Method, size: int, seed: int) -> float:
    """The step that brings the method within `distance`, by bisection; infinity if none does."""
    errors, taken = _after_one_step(method, size, seed), 1
    if _distance(errors) <= distance:
        return taken
    powers = [step_matrices(method, singular_values(size, seed))]
    while not _distance(powers[-1] @ errors) <= distance:
        if len(powers) > _DOUBLINGS:
            return math.inf
        powers.append(powers[-1] @ powers[-1])
    for doublings, power in reversed(list(enumerate(powers[:-1]))):
        if _distance(further := power @ errors) > distance:
            errors, taken = further, taken + 2**doublings
    return taken + 1
