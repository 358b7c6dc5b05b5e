"""Tables of the runs on the functions of two variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from common.experiments.two_variable.settings import SETTINGS

Run = Mapping[str, Any]
Runs = Mapping[str, Mapping[str, Run]]  # by function and method

KINDS = {
    "local_nash": "a local Nash point",
    "local_minimax": "a local minimax",
    "neither": "no local minimax",
    "degenerate": "a degenerate point",
    "not_stationary": "not stationary",
}


def distances(points: np.ndarray, function: str) -> np.ndarray:
    return np.hypot(*(points - SETTINGS[function].star).T)


def is_optimal(run: Run) -> bool:
    return run["kind"] in ("local_minimax", "local_nash")


def steps_to_star(run: Run, function: str, tolerance: float = 1e-5) -> float:
    """The step from which the run stays within `tolerance` of the star; infinite if none."""
    outside = np.flatnonzero(distances(run["points"], function) >= tolerance)
    first = int(outside[-1]) + 1 if len(outside) else 0
    return first if first < len(run["points"]) else np.inf


def outcome(run: Run, function: str) -> str:
    """How a run ended, in a few words."""
    if run["status"] != "converged":
        return "diverged" if run["status"] == "diverged" else "still moving"
    kind, steps = (
        run["kind"].replace("_", " ").replace("nash", "Nash"),
        steps_to_star(run, function),
    )
    return f"{kind}, {steps} steps" if steps < np.inf else f"{kind}, not the star"


def last_point(run: Run, function: str) -> str:
    point = "({:.3g}, {:.3g})".format(*run["points"][-1])
    return "diverged" if run["status"] == "diverged" else point


def arrived(steps: np.ndarray, function: str) -> str:
    """How many runs reached the star, and their median steps."""
    finite = steps[np.isfinite(steps)]
    return f"{len(finite)}, in {np.median(finite):.0f} steps" if len(finite) else "0"


def table(results: Mapping[str, Mapping[str, Any]], describe: Any) -> pd.DataFrame:
    """`describe(result, function)`, with a row for each method and a column for each figure."""
    columns = {
        f"Figure {SETTINGS[function].figure}": {k: describe(v, function) for k, v in each.items()}
        for function, each in results.items()
    }
    return pd.DataFrame(columns).rename_axis("method")
