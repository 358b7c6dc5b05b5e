"""Runs of GDA-AM on the paper's games, and what the linear methods need to get as far."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from common import games, solve
from common.experiments.bilinear import exact
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.experiments.bilinear.gaussian import TARGET, dense_game, problem
from common.methods import Method
from common.repro import experiment

Race = dict[str, Any]

# Rounding decides when the authors' recurrence breaks down, and a dense product rounds otherwise
# than a diagonal one. So we take the dense game while that is cheap.
DENSE_UP_TO = 100
_CHECK_EVERY = 110  # whole cycles, of 10 steps or of 11: the points within a cycle are probes
_POINTS = 80  # of a curve, evenly spaced, and as many again on a logarithmic scale
_DIVERGED = 1e6  # times the first distance
_STEADY_STEPS = {False: 2, True: 24}  # of the authors' recurrence, by whether it alternates


def _before_rounding_decides(run: Race, given: Mapping[str, Any]) -> Race | None:
    """What --verify can compare. The authors' recurrence magnifies rounding almost at once."""
    method = given["method"]
    last = _STEADY_STEPS[method.alternating] if isinstance(method, AuthorsGDAAM) else 200
    early = run["step"] <= last
    if early.sum() < 2:
        return None
    # Skip the rival that is the method itself: rounding decides that tie.
    rivals = [name for name, rival in given.get("rivals", {}).items() if rival != method]
    leads = (
        [run["rivals"][name] for name in rivals] if early.all() or exact.is_linear(method) else []
    )
    return {"distance": run["distance"][early][:_POINTS], "leads": leads}


@experiment(comparable=_before_rounding_decides)
def race(method: Method, size: int, seed: int, steps: int, rivals: Mapping[str, Method]) -> Race:
    """A run to the stopping distance, and the exact steps of each rival to its nearest point."""
    follow = _by_powers if exact.is_linear(method) else _by_running
    step, distance, status = follow(method, size, seed, steps)
    nearest = float(np.nanmin(distance))
    lead = {name: exact.steps_to(nearest, rival, size, seed) for name, rival in rivals.items()}
    return _curve(step, distance, status) | {"rivals": lead}


def _by_powers(method: Method, size: int, seed: int, steps: int) -> tuple[Any, ...]:
    arrival = exact.steps_to(TARGET, method, size, seed)
    _, x0, y0, solution = problem(size, seed)
    step = _spread(int(min(steps, arrival)) + 1)
    start = np.linalg.norm(np.r_[x0, y0] - solution)
    distance = np.r_[start, exact.distances_at(method, size, seed, step[1:])]
    if len(gone := np.flatnonzero(~(distance < _DIVERGED * start))):
        return step[: gone[0] + 1], distance[: gone[0] + 1], "diverged"
    return step, distance, "converged" if arrival <= steps else "max_steps"


def _by_running(method: Method, size: int, seed: int, steps: int) -> tuple[Any, ...]:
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
    return run.history.step, np.asarray(run.history.measure), run.status


def _spread(count: int) -> np.ndarray:
    """Some of the numbers below `count`, with the first and the last."""
    early = np.geomspace(1, count, _POINTS).round() - 1
    return np.unique(np.r_[early, np.linspace(0, count - 1, _POINTS)].astype(int))


def _curve(step: np.ndarray, distance: np.ndarray, status: str) -> Race:
    """A curve small enough to keep as a record, with its least value and its last few."""
    last = np.arange(len(step))[-3:]
    kept = np.unique(np.r_[_spread(len(step)), np.nanargmin(distance), last])
    thinned = np.minimum(distance[kept], 1e30).astype(np.float32)
    return {"step": step[kept], "distance": thinned, "status": str(status)}


@experiment(comparable=_before_rounding_decides)
def gradient_norms(method: Method, size: int, seed: int, steps: int) -> Race:
    """The gradient's norm on a dense game."""
    game, x0, y0 = dense_game(size, seed)
    every = 1 if steps < 1000 else max(100, steps // 200)  # compiled steps need 100
    run = solve(game, method, x0, y0, steps, check_every=every)
    return _curve(run.history.step, run.history.gradient_norm, run.status)


def steps_with_curvature(method: Method, curvature: float, seed: int, steps: int) -> float:
    """Steps to a gradient of 1e-8 at n = 100, once the players' own terms have this norm."""
    bilinear, x0, y0 = dense_game(100, seed)
    roots = np.random.default_rng([seed, 1]).standard_normal((2, 100, 100))
    B, C = (curvature * root @ root.T / np.linalg.norm(root, 2) ** 2 for root in roots)
    game = games.BilinearQuadratic(bilinear.A, B, C, bilinear.b, bilinear.c)
    run = solve(game, method, x0, y0, steps, check_every=_CHECK_EVERY)
    return run.steps if run.status == "converged" else np.inf
