"""Quadratic programs with a diagonal objective, which is the kind that PDLP takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes
from torch import Tensor

from benchmarks.problems import Task
from common import games

_FREE, _SIGNED = (-np.inf, np.inf), (0, np.inf)


def _task(diagonal: np.ndarray, c: np.ndarray, bounds: Any, **rows: np.ndarray) -> Task:
    """Minimise x' diag(diagonal) x / 2 + c'x, where `rows` are `linprog`'s.

    The error is PDLP's: the worst of the relative primal and dual infeasibilities and duality gap.
    """
    kinds = [kind for kind in ("eq", "ub") if f"A_{kind}" in rows]
    A, b = (np.concatenate([rows[f"{name}_{kind}"] for kind in kinds]) for name in "Ab")
    equal = np.arange(len(b)) < len(rows.get("b_eq", ()))
    lower, upper = np.transpose(bounds)

    def error(x: Tensor, y: Tensor) -> float:
        u, v, length = x.numpy(), y.numpy(), np.linalg.norm
        excess, slopes = A @ u - b, diagonal * u + c + v @ A
        held = np.isfinite(bound := np.where(slopes > 0, lower, upper))
        primal = diagonal @ u**2 / 2 + c @ u
        dual = slopes[held] @ bound[held] - diagonal @ u**2 / 2 - b @ v
        return max(
            length(np.where(equal, excess, excess.clip(0))) / (1 + length(b)),
            length(slopes[~held]) / (1 + length(c)),
            abs(primal - dual) / (1 + abs(primal) + abs(dual)),
        )

    sets = {
        "project_x": games.box(lower, upper),
        "project_y": games.box(np.where(equal, -np.inf, 0)),
    }
    game = games.BilinearQuadratic(A.T, np.diag(diagonal / 2), None, c, -b, **sets)
    return Task(game, 0 * c, 0 * b, error, {"diagonal": diagonal, "c": c, "bounds": bounds} | rows)


def dispatch(plants: int = 5, hours: int = 12) -> Task:
    """Meet each hour's demand from plants whose output may only change so fast."""
    rng = np.random.default_rng(7)
    capacity, demand = rng.uniform(100, 300, plants), 0.55 + 0.2 * np.sin(np.arange(hours) / 2)
    ramps = np.kron(np.diff(np.eye(hours), axis=0), np.eye(plants))
    return _task(
        np.tile(rng.uniform(1e-3, 1e-2, plants), hours),
        np.tile(rng.uniform(10, 30, plants), hours),
        [(0, most) for most in np.tile(capacity, hours)],
        A_eq=np.kron(np.eye(hours), np.ones(plants)),
        b_eq=demand * capacity.sum(),
        A_ub=np.r_[ramps, -ramps],
        b_ub=np.tile(0.15 * capacity, 2 * hours - 2),
    )


def support_vectors(n: int = 150) -> Task:
    """A soft-margin classifier of the breast cancer data."""
    features, labels = (part[:n] for part in load_breast_cancer(return_X_y=True))
    margins = np.c_[(features - features.mean(0)) / features.std(0), np.ones(n)]
    return _task(
        np.r_[np.ones(30), np.zeros(1 + n)],
        np.r_[np.zeros(31), np.ones(n)],
        [_FREE] * 31 + [_SIGNED] * n,
        A_ub=-np.c_[margins * (2 * labels - 1)[:, None], np.eye(n)],
        b_ub=-np.ones(n),
    )


def lasso(n: int = 150) -> Task:
    """On the diabetes data in its own units, with the residuals as variables."""
    features, target = (part[:n] for part in load_diabetes(return_X_y=True, scaled=False))
    return _task(
        np.r_[np.zeros(20), np.ones(n)],
        np.r_[np.full(20, 1e3), np.zeros(n)],
        [_SIGNED] * 20 + [_FREE] * n,
        A_eq=np.c_[features, -features, np.eye(n)],
        b_eq=target,
    )


def portfolio(assets: int = 200, factors: int = 10) -> Task:
    """Risk less return, with the exposures to a few common factors as variables."""
    rng = np.random.default_rng(8)
    loadings = rng.normal(0, 0.1, (factors, assets))
    return _task(
        np.r_[rng.uniform(0.01, 0.1, assets), np.ones(factors)],
        np.r_[-rng.normal(0.05, 0.03, assets), np.zeros(factors)],
        [(0, 0.1)] * assets + [_FREE] * factors,
        A_eq=np.block([[np.ones(assets), np.zeros(factors)], [loadings, -np.eye(factors)]]),
        b_eq=np.r_[1, np.zeros(factors)],
    )


def control(steps: int = 40) -> Task:
    """Bring a mass to rest with a bounded force. A step has a position, a speed and a force."""
    now, before = [[1, 0, 0], [0, 1, -0.2]], [[1, 0.2, 0], [0, 1, 0]]
    return _task(
        np.tile([1, 0.1, 0.01], steps),
        np.zeros(3 * steps),
        [_FREE, (-2, 2), (-1, 1)] * steps,
        A_eq=np.kron(np.eye(steps), now) - np.kron(np.eye(steps, k=-1), before),
        b_eq=np.r_[5, np.zeros(2 * steps - 1)],
    )


QUADRATIC_PROGRAMS: dict[str, Callable[[], Task]] = {
    "power dispatch": dispatch,
    "support vectors": support_vectors,
    "lasso": lasso,
    "portfolio": portfolio,
    "control": control,
}
