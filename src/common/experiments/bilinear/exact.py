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


def is_linear(method: Method) -> bool:
    """Whether a step of this method is a matrix that `step_matrices` knows."""
    try:
        return rule_of(method, {}).family != "proximal"
    except (TypeError, ValueError):
        return False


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
def distances_at(method: Method, size: int, seed: int, steps: np.ndarray) -> np.ndarray:
    """The distance to the solution at each of these steps, which ascend from 1 or more."""
    errors, powers = _after_one_step(method, size, seed), []
    power, found = step_matrices(method, singular_values(size, seed)), []
    for _ in range(int(steps[-1]).bit_length()):
        powers.append(power)
        power = power @ power
    for gap in np.diff(steps, prepend=1):
        for bit, power in enumerate(powers):
            errors = power @ errors if gap >> bit & 1 else errors
        found.append(_distance(errors))
    return np.array(found)


def distances(method: Method, size: int, seed: int, steps: int) -> dict[str, np.ndarray]:
    """The distance to the solution at some 400 evenly spaced steps."""
    step = np.arange(1, steps + 1, max(1, steps // 400))
    return {"step": step, "distance": distances_at(method, size, seed, step)}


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
