"""Constrained saddle problems, each with its optimal value from a solver of another kind."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import linprog, lsq_linear, minimize
from sklearn.datasets import load_breast_cancer, load_diabetes
from torch import Tensor
from torch.nn.functional import softplus

from common import games


class Task(NamedTuple):
    game: games.Game
    x0: np.ndarray
    y0: np.ndarray
    error: Callable[[Tensor, Tensor], float]  # relative, in the objective and the constraints
    program: dict[str, Any] | None = None  # `linprog`'s arguments and any `diagonal`, for PDLP


def _gap(value: Any, best: float) -> float:
    return abs(float(value) - best) / abs(best)


def matrix_game(rows: int = 100, columns: int = 150) -> Task:
    A = np.random.default_rng(0).uniform(0, 1, (rows, columns))
    program = {
        "c": np.r_[np.zeros(rows), 1],
        "A_ub": np.c_[A.T, -np.ones(columns)],
        "b_ub": np.zeros(columns),
        "A_eq": np.r_[np.ones(rows), 0][None],
        "b_eq": np.ones(1),
    }
    value = linprog(**program).fun

    def error(x: Tensor, y: Tensor) -> float:
        return ((x.numpy() @ A).max() - (A @ y.numpy()).min()) / value

    game = games.Bilinear(A, project_x=games.simplex, project_y=games.simplex)
    return Task(game, np.full(rows, 1 / rows), np.full(columns, 1 / columns), error, program)


def _linear_program(c: np.ndarray, A: np.ndarray, b: np.ndarray, equal: bool) -> Task:
    program = {"c": c} | ({"A_eq": A, "b_eq": b} if equal else {"A_ub": A, "b_ub": b})
    best = linprog(**program).fun

    def error(x: Tensor, y: Tensor) -> float:
        excess = A @ x.numpy() - b
        violation = np.linalg.norm(excess if equal else excess.clip(0)) / np.linalg.norm(b)
        return max(_gap(c @ x.numpy(), best), violation)

    signs = None if equal else games.non_negative
    game = games.Bilinear(A.T, c, -b, project_x=games.non_negative, project_y=signs)
    return Task(game, 0 * c, 0 * b, error, program)


def packing(rows: int = 80, columns: int = 200, spread: float = 0) -> Task:
    """With a `spread`, rows and columns come in units up to so many decades either way."""
    rng = np.random.default_rng(1)
    A = rng.uniform(0, 1, (rows, columns)) * (rng.random((rows, columns)) < 0.3)
    A[0] += 0.01
    left, right = (10 ** rng.uniform(-spread, spread, n) for n in A.shape)
    c, b = -rng.uniform(1, 2, columns) * right, rng.uniform(5, 10, rows) * left
    return _linear_program(c, left[:, None] * A * right, b, equal=False)


def transport(size: int = 18) -> Task:
    rng = np.random.default_rng(2)
    A = np.r_[np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))]
    b = rng.dirichlet(np.full(size, 5), 2).ravel()
    return _linear_program(rng.uniform(1, 10, size * size), A, b, equal=True)


def median_regression() -> Task:
    """On the diabetes data, in its own units."""
    features, target = load_diabetes(return_X_y=True, scaled=False)
    X, n = np.c_[features, np.ones(len(target))], len(target)
    program = {
        "c": np.r_[np.zeros(11), np.ones(2 * n)],
        "A_eq": np.c_[X, np.eye(n), -np.eye(n)],
        "b_eq": target,
        "bounds": [(-np.inf, np.inf)] * 11 + [(0, np.inf)] * 2 * n,
    }
    best = linprog(**program).fun

    def error(w: Tensor, y: Tensor) -> float:
        return _gap(abs(X @ w.numpy() - target).sum(), best)

    game = games.Bilinear(X.T, c=-target, project_y=games.box(-1, 1))
    return Task(game, np.zeros(11), np.zeros(n), error, program)


def total_variation(size: int = 200, weight: float = 1.0) -> Task:
    rng = np.random.default_rng(3)
    signal = np.repeat(rng.normal(0, 2, 10), size // 10) + rng.normal(0, 0.5, size)
    D = weight * np.diff(np.eye(size), axis=0)

    def cost(x: np.ndarray) -> float:
        return ((x - signal) ** 2).sum() / 2 + abs(D @ x).sum()

    best = cost(signal - D.T @ lsq_linear(D.T, signal, (-1, 1), "bvls").x)
    game = games.BilinearQuadratic(D.T, np.eye(size) / 2, None, -signal, project_y=games.box(-1, 1))
    return Task(game, np.zeros(size), np.zeros(size - 1), lambda x, y: _gap(cost(x.numpy()), best))


def _convex_program(
    cost: Callable[[Tensor], Tensor],
    limits: Callable[[Tensor], Tensor],
    start: np.ndarray,
    **sets: Any,
) -> Task:
    """Minimise `cost` where `limits` <= 0, and with `project_x` also x >= 0."""

    def values(function: Callable[[Tensor], Tensor]) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: function(torch.from_numpy(x)).numpy()

    def slack(x: Tensor) -> Tensor:
        return -limits(x)

    def slopes(function: Callable[[Tensor], Tensor]) -> Callable[[np.ndarray], np.ndarray]:
        return values(torch.func.jacrev(function))

    within = {"type": "ineq", "fun": values(slack), "jac": slopes(slack)}
    options = {
        "bounds": [(0, None)] * len(start) if sets else None,
        "tol": 1e-12,
        "options": {"maxiter": 2000},
    }
    best = minimize(values(cost), start, jac=slopes(cost), constraints=within, **options).fun
    game = games.ZeroSum(lambda x, y: cost(x) + y @ limits(x), project_y=games.non_negative, **sets)

    def error(x: Tensor, y: Tensor) -> float:
        return max(_gap(cost(x), best), limits(x).max().item())

    return Task(game, start, 0 * values(limits)(start), error)


def quadratic_program(size: int = 100) -> Task:
    rng = np.random.default_rng(4)
    M, A, (q,) = (
        torch.from_numpy(rng.standard_normal((n, size))) for n in (size // 2, size // 2, 1)
    )
    return _convex_program(
        lambda x: (M @ x).square().sum() / 2 + x @ x / 20 + 5 * q @ x,
        lambda x: A @ x - 1,
        np.zeros(size),
        project_x=games.non_negative,
    )


def within_ellipsoids(size: int = 40) -> Task:
    rng = np.random.default_rng(5)
    shapes = torch.from_numpy(rng.standard_normal((8, size, size)) / size**0.5)
    c, *centres = torch.from_numpy(rng.standard_normal((9, size)))
    offsets = torch.stack(centres) / (2 * size**0.5)
    return _convex_program(
        lambda x: c @ x, lambda x: (shapes @ x - offsets).square().sum(1) - 1, np.zeros(size)
    )


def worst_group(standardised: bool = True) -> Task:
    """Logistic regression on the breast cancer data, for the worst of four groups."""
    features, labels = load_breast_cancer(return_X_y=True)
    scaled = (features - features.mean(0)) / features.std(0)
    units = torch.from_numpy(np.r_[np.ones(30) if standardised else features.std(0), 1])
    margins = torch.from_numpy(np.c_[scaled, np.ones(len(labels))] * (2 * labels - 1)[:, None])
    members = np.eye(4)[2 * labels + (scaled[:, 1] > 0)].T
    means = torch.from_numpy(members / members.sum(1, keepdims=True))

    def losses(w: Tensor) -> Tensor:
        return means @ softplus(-margins @ w) + 0.01 * w @ w

    epigraph = _convex_program(
        lambda v: v[-1], lambda v: losses(v[:-1]) - v[-1], np.r_[np.zeros(31), 1]
    )

    def error(w: Tensor, y: Tensor) -> float:
        return epigraph.error(torch.cat((w * units, losses(w * units).max()[None])), y)

    game = games.ZeroSum(lambda w, y: y @ losses(w * units), project_y=games.simplex)
    return Task(game, np.zeros(31), np.full(4, 0.25), error)


def least_norm() -> Task:
    """min |Xw - t| over a box, with the norm as a maximum over a ball."""
    rng = np.random.default_rng(6)
    X, target = rng.standard_normal((150, 60)), 5 * rng.standard_normal(150)
    best = (2 * lsq_linear(X, target, (-0.3, 0.3), "bvls").cost) ** 0.5
    game = games.Bilinear(X.T, c=-target, project_x=games.box(-0.3, 0.3), project_y=games.ball())

    def error(w: Tensor, y: Tensor) -> float:
        return _gap(np.linalg.norm(X @ w.numpy() - target), best)

    return Task(game, np.zeros(60), np.zeros(150), error)


TASKS: dict[str, Callable[[], Task]] = {
    "matrix game": matrix_game,
    "packing program": packing,
    "transport": transport,
    "quadratic program": quadratic_program,
    "total variation": total_variation,
    "within ellipsoids": within_ellipsoids,
    "least norm in a box": least_norm,
    "worst group": worst_group,
    "packing, mixed units": partial(packing, spread=2),
    "worst group, mixed units": partial(worst_group, standardised=False),
    "median regression": median_regression,
}
