"""Runs on the covariance game, and what is read off their residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from common import games, solve
from common.experiments._shared import refusal_of
from common.games import Oracle
from common.games._covariance import covariance_problem
from common.methods import CGD, GDA, LCGD, Method
from common.repro import experiment

_SOLVED = 1e-10  # a little above the residual's rounding error
# The shares of a run at which its curve is kept. Most of a fast run's progress comes early.
_KEPT = np.r_[0, np.geomspace(0.001, 0.1, 40), np.linspace(0.104, 1, 225)]
_KEPT_IF_DIVERGED = np.linspace(0, 1, 10)
_CURVES = ("evaluations", "residual")


@dataclass(frozen=True)
class ColdCGD(CGD):
    """CGD without its warm start."""

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        return super().step(game, z, {})


def estimate(
    method: Method, size: int, evaluations: int, seed: int, batch_size: int | None = None
) -> dict[str, Any]:
    """Run until the budget is spent, the residual nears rounding error, or the run diverges.

    Returns the `evaluations` and the `residual` along the run, whether it `diverged`, and the
    `refusal` of a method that cannot play, which counts as diverged.
    """
    game, W, V = covariance_problem(size, seed, batch_size)
    refusal = refusal_of(lambda: solve(game, method, W, V, max_steps=1))
    run = solve(
        game,
        GDA(1.0) if refusal else method,
        W,
        V,
        max_steps=0 if refusal else evaluations,
        tol=0,
        max_evaluations=evaluations,
        measure=game.residual,
        target=_SOLVED,
        check_every=10,
    )
    history, diverged = run.history, run.status == "diverged" or bool(refusal)
    shares = _KEPT_IF_DIVERGED if diverged else _KEPT
    kept = np.unique((shares * (len(history) - 1)).round().astype(int))
    return {
        "evaluations": history.evaluations[kept].astype(np.int32),
        "residual": np.asarray(history.measure)[kept].clip(max=1e38).astype(np.float32),
        "diverged": diverged,
        "refusal": refusal,
    }


def race(seeds: Sequence[int], **arguments: Any) -> dict[str, Any]:
    """`estimate` on each seed, with the curves end to end: a record of each would be mostly
    header."""
    runs = [estimate(seed=seed, **arguments) for seed in seeds]
    curves = {name: np.concatenate([run[name] for run in runs]) for name in _CURVES}
    lengths = [len(run["residual"]) for run in runs]
    endings = [{name: run[name] for name in run if name not in _CURVES} for run in runs]
    return curves | {"seeds": list(seeds), "lengths": lengths, "endings": endings}


def by_seed(races: Mapping[tuple[Any, ...], Mapping[str, Any]]) -> dict[Any, dict[str, Any]]:
    """What `estimate` gave in each `race`, under the race's key and the seed."""
    runs = {}
    for key, found in races.items():
        curves = {name: np.split(found[name], np.cumsum(found["lengths"])) for name in _CURVES}
        for k, seed in enumerate(found["seeds"]):
            runs[*key, seed] = {name: curves[name][k] for name in _CURVES} | found["endings"][k]
    return runs


def gradients_at_the_truth(size: int) -> tuple[float, float]:
    """The gradient's norm at (0, U) in the game as printed, and in the game of the residual."""
    game, W, _ = covariance_problem(size, seed=0)
    printed = games.ZeroSum(lambda W, V: (W * (game.sigma - V @ game.sigma @ V.T)).sum())
    first, second = (solve(g, GDA(1.0), 0 * W, game.U, max_steps=0) for g in (printed, game))
    return first.history.gradient_norm[0], second.history.gradient_norm[0]


@experiment(tolerance=0.02)  # rounding can cost a solve one more iteration
def inner_solve(lr: float, size: int, tol: float, seed: int = 0) -> dict[str, float]:
    """The inner iterations over the first 100 steps, and how near the first step is to LCGD's."""
    game, W, V = covariance_problem(size, seed)
    warm, cold = (solve(game, rule(lr, tol), W, V, 100, tol=0).history for rule in (CGD, ColdCGD))
    exact, linearised = (solve(game, rule, W, V, 1).x - W for rule in (CGD(lr, tol), LCGD(lr)))
    return {
        "iterations a step, warm": warm.inner_iterations[-1] / warm.step[-1],
        "iterations a step, cold": cold.inner_iterations[-1] / cold.step[-1],
        "first step's distance from LCGD's": ((exact - linearised).norm() / exact.norm()).item(),
    }


def overhead(method: Method) -> int:
    """The evaluations of a second step, less 2 for each inner iteration."""
    game, W, V = covariance_problem(5, seed=0)
    history = solve(game, method, W, V, 2, tol=0).history
    return int(np.diff(history.evaluations - 2 * history.inner_iterations)[-1])
