"""Runs on the GDA-AM paper's functions of two variables."""

from typing import Any

import numpy as np

from common import classify, games, solve
from common.methods import Method


def path(function: str, method: Method, start: Any, steps: int) -> dict[str, Any]:
    """Where a method goes, and what kind of point it stops at."""
    game = games.TWO_VARIABLE[function]
    run = solve(game, method, start[0], start[1], steps, tol=1e-8, keep_iterates=True)
    assert run.history.x is not None and run.history.y is not None
    return {
        "points": np.stack((run.history.x, run.history.y), axis=1),
        "status": run.status,
        "evaluations": run.evaluations,
        "kind": classify(game, run.x, run.y),
    }


def limits(function: str, method: Method, starts: np.ndarray, steps: int) -> list[str]:
    """The kind of point reached from each start, or the status of a run that reached none."""
    runs = (path(function, method, start, steps) for start in starts)
    return [run["kind"] if run["status"] == "converged" else run["status"] for run in runs]
