"""Steps on matrix games beside the NumPy loops that a reader would write, and beside LGMRES."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, lgmres

from benchmarks.measure import Row, agree, in_turn, timed
from common import methods, solve
from common.experiments.bilinear import gaussian
from common.experiments.bilinear.authors import AuthorsGDAAM

Array = np.ndarray
_TABLE = 10


def _gda(A: Array, b: Array, c: Array, x: Array, y: Array, steps: int) -> Array:
    for _ in range(steps):
        x = x - 0.5 * (A @ y + b)
        y = y + 0.5 * (A.T @ x + c)
    return x


def _extragradient(A: Array, b: Array, c: Array, x: Array, y: Array, steps: int) -> Array:
    for _ in range(steps):
        u, v = x - 0.5 * (A @ y + b), y + 0.5 * (A.T @ x + c)
        x, y = x - 0.5 * (A @ v + b), y + 0.5 * (A.T @ u + c)
    return x


def _optimistic(A: Array, b: Array, c: Array, x: Array, y: Array, steps: int) -> Array:
    last_x, last_y = A @ y + b, A.T @ x + c
    for _ in range(steps):
        for_x, for_y = A @ y + b, A.T @ x + c
        x, y = x - 0.5 * for_x + 0.25 * last_x, y + 0.5 * for_y - 0.25 * last_y
        last_x, last_y = for_x, for_y
    return x


def _mixing(A: Array, b: Array, c: Array, x: Array, y: Array, steps: int) -> Array:
    """Alternating GDA-AM, by an updated QR."""
    size, z, last = len(x), np.r_[x, y], None
    (Q, dZ), R, k = np.zeros((2, _TABLE, len(z))), np.zeros((_TABLE, _TABLE)), 0
    for _ in range(steps):
        dx = -(A @ z[size:] + b)
        f = np.concatenate((dx, A.T @ (z[:size] + dx) + c))
        previous, last = last, (z, f)
        if previous is None:
            z = z + f
            continue
        dZ[k], column = z - previous[0], f - previous[1]
        R[:k, k] = Q[:k] @ column
        column -= R[:k, k] @ Q[:k]
        R[k, k] = np.linalg.norm(column)
        Q[k], k = column / R[k, k], k + 1
        parts = Q[:k] @ f
        z = z - solve_triangular(R[:k, :k], parts, check_finite=False) @ dZ[:k]
        if k == _TABLE:
            k, last = 0, None
        else:
            z = z + f - parts @ Q[:k]
    return z[:size]


_PEERS: dict[str, tuple[methods.Method, Callable[..., Array]]] = {
    "alternating GDA": (methods.GDA(0.5, alternating=True), _gda),
    "extragradient": (methods.Extragradient(0.5), _extragradient),
    "optimistic": (methods.Optimistic(0.5), _optimistic),
    "alternating GDA-AM": (methods.GDAAM(1.0, table_size=_TABLE, alternating=True), _mixing),
}


def _solve(problem: Any, method: methods.Method, steps: int, every: int = 1000) -> Array:
    return solve(problem[0], method, *problem[1:3], steps, tol=0, check_every=every).x


def _rested(contender: Callable[[], float]) -> Callable[[], float]:
    """NumPy and numba each have a BLAS, whose threads spin for a while and would slow the other."""

    def seconds() -> float:
        time.sleep(0.2)
        return contender()

    return seconds


def beside_numpy() -> Iterator[Row]:
    for size, steps in ((100, 3300), (1000, 2200)):
        problem = game, x0, y0 = gaussian.dense_game(size, seed=0)
        arrays = game.A.numpy(), game.b.numpy(), game.c.numpy(), x0, y0
        for name, (method, loop) in _PEERS.items():
            same = agree("iterates", _solve(problem, method, 110), loop(*arrays, 110), 1e-4)
            ours, theirs = partial(_solve, problem, method, steps), partial(loop, *arrays, steps)
            costs = in_turn(*(_rested(timed(work, steps)) for work in (ours, theirs)), rounds=7)
            yield Row(f"`solve`, {name} step, n = {size}", "NumPy loop", *costs, same, 1)


def races() -> Iterator[Row]:
    def step(size: int, dense: bool = False) -> Callable[[], float]:
        work = partial(
            _solve, gaussian.problem(size, 0, dense), AuthorsGDAAM(1.0, alternating=True)
        )
        work(110, 110)
        return timed(partial(work, steps := 2_200_000 // size, 110), steps)

    small, dense, large = in_turn(step(100), step(100, True), step(5000), rounds=5)
    work, limit = "a race's GDA-AM step with its checks", [1e-5] * 5
    yield Row(f"{work}, n = 100, singular basis", "the limit", small, limit, "", 1)
    yield Row("the same on the dense matrix", "the limit", dense, limit, "", 1)
    yield Row(f"{work}, n = 5000", "50 times n = 100", large, [50 * s for s in small], "", 1)


def _products_of_lgmres(game: Any, start: Array) -> int:
    A, count = game.A.numpy(), 0

    def product(z: Array) -> Array:
        nonlocal count
        count += 1
        return np.r_[A @ z[100:], -A.T @ z[:100]]

    system, rhs = LinearOperator((200, 200), product, dtype=float), np.r_[-game.b, game.c]
    _, failed = lgmres(system, rhs, start, rtol=0, atol=1e-8, maxiter=10**5, inner_m=9, outer_k=1)
    assert not failed
    return count


def carry() -> Iterator[Row]:
    ours, theirs, solved = [], [], 0
    for seed in range(30):
        game, x0, y0 = gaussian.dense_game(100, seed)
        run = solve(game, methods.GDAAM(1.0, carry=1), x0, y0, 10**5, tol=1e-8, check_every=100)
        solved += run.status == "converged"
        ours.append(run.steps if run.status == "converged" else np.inf)
        theirs.append(_products_of_lgmres(game, np.r_[x0, y0]))
    work = "`GDAAM(carry=1)` to a gradient of 1e-8, 30 games with n = 100"
    yield Row(work, "`lgmres`", ours, theirs, f"{solved} converge in 1e5 steps", 2, "products")
