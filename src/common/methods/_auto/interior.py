"""`Auto` on a dense matrix game on two simplices: Mehrotra's predictor-corrector method.

A first-order method needs thousands of iterations for the last digits, and this about fifteen.
"""

import time

import numpy as np
from scipy.linalg import lapack
from torch import Tensor

from common.games._oracle import Oracle, X, Y
from common.games.projections import simplex
from common.linalg.vectors import from_host, to_host

_SMALL = 200  # strategies, up to which the first-order method is not even tried
_ITERATIONS = 40


def is_due(game: Oracle, z: Tensor) -> bool:
    """A large game waits until it has cost as much as reading its matrix: a rough answer may do."""
    if not z.is_cpu or any(game._projections.get(player) is not simplex for player in (X, Y)):
        return False
    dense, cost = game._dense(), min(game.size_x, game.size_y)
    return dense is not None and not dense.curvatures and game.evaluations + _SMALL >= cost


def solution(game: Oracle, z: Tensor) -> Tensor | None:
    """None if it is not far better than z, as when one huge payoff drowns the others."""
    dense = game._dense()
    assert dense is not None
    game.evaluations += min(game.size_x, game.size_y)  # the products that would reveal the matrix
    for_x, for_y = map(to_host, game.split(dense.offset))
    payoffs = to_host(dense.A) + for_x[:, None] - for_y

    def gap(x: np.ndarray, y: np.ndarray) -> float:
        return (x @ payoffs).max() - (payoffs @ y).min()

    with np.errstate(all="ignore"):
        positive = (payoffs - payoffs.min()) / np.ptp(payoffs) + 0.1
        if game.size_x <= game.size_y:
            x, y = _strategies(positive, game._deadline)
        else:  # the smaller player's system is the one to factor
            y, x = _strategies(1.2 - positive.T, game._deadline)
    better = gap(x, y) < 1e-6 * gap(*map(to_host, game.split(z)))
    return from_host(np.r_[x, y], z) if better else None


def _strategies(M: np.ndarray, deadline: float) -> tuple[np.ndarray, np.ndarray]:
    """Solve max sum(x) with M'x <= 1 and x >= 0, and its dual in y. Scaled, they are optimal."""
    size = len(M)
    point = np.r_[np.full(size, 0.5 / M.sum(0).max()), np.full(M.shape[1], 2 / M.sum(1).min())]
    slack = _slack(M, point)
    for _ in range(_ITERATIONS):
        mean, ratios = point @ slack / len(point), point / slack
        scaled = M * np.sqrt(ratios[size:])
        factor, failed = lapack.dpotrf(scaled @ scaled.T + np.diag(1 / ratios[:size]))
        if failed or not point @ slack > 1e-12 or time.perf_counter() > deadline:
            break
        exact = _slack(M, point)
        aim = np.zeros_like(point)  # for each product of a variable and its slack
        for share in (1.0, 0.995):  # the predictor, and then the corrector
            for_x, for_y = np.split(aim / point - exact, [size])
            move_x = lapack.dpotrs(factor, for_x - M @ (ratios[size:] * for_y))[0]
            move = np.append(move_x, ratios[size:] * (for_y + move_x @ M))
            change = np.append(M @ move[size:], -move_x @ M) + exact - slack
            length = share / max(share, (-move / point).max(), (-change / slack).max())
            reached = (point + length * move) @ (slack + length * change) / len(point)
            aim = mean * (reached / mean) ** 3 - move * change
        point, slack = point + length * move, slack + length * change
    x, y = np.split(np.where(point > slack, point, 0), [size])
    # The strategies in play are now known, and each leaves the opponent indifferent among its own.
    if np.count_nonzero(x) == np.count_nonzero(y):
        block = M[np.ix_(x > 0, y > 0)]
        for own, matrix in (x, block.T), (y, block):
            own[own > 0] += lapack.dgesv(matrix, 1 - matrix @ own[own > 0])[2]
    return x.clip(0) / x.clip(0).sum(), y.clip(0) / y.clip(0).sum()


def _slack(M: np.ndarray, point: np.ndarray) -> np.ndarray:
    return np.append(M @ point[len(M) :] - 1, 1 - point[: len(M)] @ M)
