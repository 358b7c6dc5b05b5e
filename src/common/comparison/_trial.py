"""The runs of one method on one problem."""

import math
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch

from common import classify, solve
from common.comparison._failures import BUGS, outcome_of, reason_of
from common.comparison._problems import Problem
from common.games._oracle import X, Y
from common.linalg.vectors import norm, operator_norm
from common.methods._method import InnerSolveWarning, Method
from common.solve._run import Run

Source = Problem | Callable[[], Problem]


def build(source: Source) -> Problem:
    problem = source() if callable(source) else source
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problems must hold Problems or functions that return one, got {problem!r}"
        )
    return problem


def scales(problem: Problem) -> tuple[float, float]:
    """The norms of the gradient and of its Jacobian at the start."""
    oracle, z, _ = problem.game._bind(problem.x0, problem.y0)
    with torch.no_grad():
        z = oracle.project(z)
        return norm(oracle._residual(z)), operator_norm(oracle.linearize(z).jacobian, z) or 1.0


def _absolute(tol: float, problem: Problem) -> float:
    return tol * scales(problem)[0] or math.ulp(0)  # to `solve`, 0 means that nothing converges


def _run(problem: Problem, method: Method, budget: int, tol: float) -> Run:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InnerSolveWarning)  # a search tries absurd step sizes
        warnings.filterwarnings("ignore", "Auto stopped")  # the outcome says so
        return solve(
            problem.game, method, problem.x0, problem.y0, budget, tol, max_evaluations=budget
        )


def trials(
    source: Source, methods: Sequence[Method], budget: int, tol: float
) -> list[dict[str, Any]]:
    """How each of `methods` ends. `tol` is relative to the gradient at the start."""
    problem = build(source)
    tol = _absolute(tol, problem)
    constrained = [player for player in (X, Y) if getattr(problem.game, f"project_{player}")]
    rows = []
    for method in methods:
        if constrained and not method._honours_constraints(constrained):
            rows.append({"outcome": "refused", "solved": False, "evaluations": 0})
            continue
        try:
            rows.append(_ending(problem, _run(problem, method, budget, tol), budget, tol))
        except Exception as error:
            if _is_a_bug_in_the_game(error):
                raise
            rows.append(failure(outcome_of(error), error))
    return rows


def _is_a_bug_in_the_game(error: Exception) -> bool:
    """Whether a game called its author's code, and that code made a mistake."""
    frames = traceback.walk_tb(error.__traceback__)
    *callers, culprit = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    in_a_game = any(name.startswith("common.games") for name in callers)
    return isinstance(error, BUGS) and in_a_game and not culprit.startswith("common.")


def failure(outcome: str, error: Exception) -> dict[str, Any]:
    return {"outcome": outcome, "solved": False, "evaluations": 0, "reason": reason_of(error)}


def _ending(problem: Problem, run: Run, budget: int, tol: float) -> dict[str, Any]:
    outcome = "diverged" if run.status == "diverged" else "out_of_budget"
    if run.status == "converged" and run.evaluations <= budget:
        outcome = str(classify(problem.game, run.x, run.y, tol=2 * tol))
        start, end = (problem.game._bind(*z)[1] for z in ((problem.x0, problem.y0), (run.x, run.y)))
        if norm(end - start) > problem.radius:
            outcome = "strayed"
    solved = outcome in problem.solutions
    return {"outcome": outcome, "solved": solved, "evaluations": run.evaluations}


def seconds(source: Source, method: Method, budget: int, tol: float) -> float:
    """The better of two wall-clock times to the tolerance."""
    problem, times = build(source), []
    tol = _absolute(tol, problem)
    for _ in range(2):
        started = time.perf_counter()
        _run(problem, method, budget, tol)
        times.append(time.perf_counter() - started)
    return min(times)
