"""The few numbers by which a run of the GAN or of covariance estimation is judged."""

import math
from typing import Any

import numpy as np

__all__ = ["gan_summary", "level", "log_residual", "roughness", "settles"]

Run = dict[str, Any]


def gan_summary(run: Run) -> dict[str, Any]:
    """Judge a run of `bimodal.train` by the last fifth of its evaluations.

    `balance` is twice the share of the emptier mode, step by step: 1 for a perfect fit, and 0 for
    a generator that visits the modes in turn. `swaps` counts such visits over the whole run.
    `stays` is the share of steps that keep both modes, from the first that covers both well.
    """
    steps = run["steps"]
    shares, late = steps["shares"], steps["evaluations"] >= 0.8 * steps["evaluations"][-1]
    weaker, stronger = shares.min(axis=1), shares.max(axis=1)
    both, radius = weaker >= 0.1, np.median(steps["radius"][late])
    if run["overflowed"] or not radius <= 3:
        outcome = "far away"
    elif radius < 0.1:
        outcome = "collapsed"
    else:
        outcome = "both modes" if both[late].mean() >= 0.9 else "unsettled"
    visited = shares.argmax(axis=1)[(stronger >= 0.1) & (stronger >= 4 * weaker)]
    split = np.maximum.accumulate(weaker >= 0.2)
    means = shares[late].mean(axis=0)
    return {
        "outcome": outcome,
        "balance": 0.0 if run["overflowed"] else 2 * weaker[late].mean(),
        "evenness": means.min() / means.max() if means.any() else 0.0,
        "swaps": np.count_nonzero(np.diff(visited)),
        "stays": both[split].mean() if split.any() else 0.0,
        "steps": len(shares),
        "inexact steps": steps["inexact"].sum(),
    }


def log_residual(run: Run, evaluations: np.ndarray) -> np.ndarray:
    """log10 of the residual of a run of `covariance.estimate` after each of `evaluations`."""
    return np.interp(evaluations, run["evaluations"], np.log10(run["residual"]))


def level(run: Run) -> float:
    """The largest residual in the last tenth of the run; the last alone may be a lucky dip."""
    if run["diverged"]:
        return math.inf
    return float(run["residual"][run["evaluations"] >= 0.9 * run["evaluations"][-1]].max())


def settles(run: Run, residual: float) -> float:
    """The evaluations from which on the run stays at or below `residual`; infinite if never."""
    below = np.maximum.accumulate(run["residual"][::-1])[::-1] <= residual
    return float(run["evaluations"][below][0]) if below.any() and not run["diverged"] else math.inf


def roughness(run: Run) -> float:
    """The scatter of log10 of the residual about a straight line, in the run's second half."""
    late = run["evaluations"] >= run["evaluations"][-1] / 2
    spent, logs = run["evaluations"][late], np.log10(run["residual"][late])
    if len(logs) < 3:
        return math.nan
    return float(np.std(logs - np.polynomial.Polynomial.fit(spent, logs, 1)(spent)))
