"""What kind of point a run has reached, by the second-order conditions.

See Jin, Netrapalli and Jordan, "What is Local Optimality in Nonconvex-Nonconcave Minimax
Optimization?". Only Hessian products are used, so memory is linear in the number of variables.
"""

from enum import StrEnum
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._curvature import curvature_after_response, own_curvature
from common.games._game import Game, require_game
from common.games._oracle import Linearization, Oracle, Player, X, Y
from common.linalg.krylov import gmres
from common.linalg.lanczos import least_eigenvalue
from common.linalg.vectors import Operator, epsilon, norm, operator_norm

_MAX_ITERATIONS = 1000


class PointKind(StrEnum):
    LOCAL_NASH = "local_nash"
    LOCAL_MINIMAX = "local_minimax"
    NEITHER = "neither"
    DEGENERATE = "degenerate"
    NOT_STATIONARY = "not_stationary"


def classify(game: Game, x: Any, y: Any, *, tol: float | None = None) -> PointKind:
    """Say what kind of point (x, y) is.

    - `local_nash`: each player's own Hessian is positive definite.
    - `local_minimax`: not that, but y is at a strict maximum and x at a strict minimum once y's
      response is counted. Only zero-sum games have these.
    - `neither`: some curvature has the wrong sign.
    - `degenerate`: second derivatives cannot tell, as at the saddle of a bilinear game.
    - `not_stationary`: the gradient's norm is above `tol`, by default 1e-6 in float64 and 1e-3
      otherwise. Where the Hessian's norm is above 1, `tol` is relative to it. Also if the gradient
      is small only because f is: a Newton step is longer than 1% of the point's norm, or of 1.

    >>> from common import games
    >>> print(classify(games.ZeroSum(lambda x, y: -3 * x**2 - y**2 + 4 * x * y), 0, 0))
    local_minimax
    """
    require_game(game)
    oracle, z, _ = game._bind(x, y, ("x", "y"))
    if tol is None:
        tol = 1e-6 if z.dtype == torch.float64 else 1e-3
    tol = _checks.number("tol", tol, _checks.NON_NEGATIVE)
    with torch.no_grad():
        local = oracle.linearize(z)
        size = operator_norm(local.jacobian, z)
        if not norm(oracle._residual(z)) <= tol * max(1.0, size):
            return PointKind.NOT_STATIONARY
        if oracle.constrained and not torch.equal(*_nudged_and_projected(oracle, z, tol)):
            return PointKind.DEGENERATE  # on a boundary, these conditions do not apply

        # The point is only near a stationary one. Curvature that changes by as much as its own
        # size on the way there, as that of x**4 does, proves nothing.
        newton = gmres(local.jacobian, local.field, tol=1e-3, max_iterations=100, restart=20).x
        nearer = oracle.linearize(z - newton)
        drift = operator_norm(lambda v: nearer.jacobian(v) - local.jacobian(v), z)
        noise = epsilon(z) ** 0.6 * size  # a little above the error of a finite difference
        kind = _by_curvature(oracle, local, 4 * drift + noise, noise)
        far = norm(newton) > max(1e-2, tol) * max(1.0, norm(z))  # a tiny f hides its gradient
        return PointKind.NOT_STATIONARY if far and kind is not PointKind.DEGENERATE else kind


def _nudged_and_projected(oracle: Oracle, z: Tensor, tol: float) -> tuple[Tensor, Tensor]:
    nudge = 10 * max(tol, epsilon(z) ** 0.5) * (1 + z.abs())
    nudged = (z + nudge, z - nudge)
    return torch.cat(nudged), torch.cat([oracle.project(point) for point in nudged])


def _by_curvature(oracle: Oracle, local: Linearization, margin: float, noise: float) -> PointKind:
    def sign(operator: Operator, player: Player) -> int:
        """Of the least eigenvalue; 0 if it is too near zero to tell."""
        like = oracle.part(local.field, player)
        found = least_eigenvalue(
            operator, like, max_iterations=_MAX_ITERATIONS, tol=1e-3, noise=noise
        )
        if found.value < -margin:
            return -1
        return 1 if found.value - found.error > margin else 0

    sign_x, sign_y = (sign(own_curvature(local, player), player) for player in (X, Y))
    if sign_x == sign_y == 1:
        return PointKind.LOCAL_NASH
    if sign_y == -1 or (sign_x == -1 and not local.zero_sum):
        return PointKind.NEITHER
    if sign_y == 0 or not local.zero_sum:
        return PointKind.DEGENERATE
    after_response = curvature_after_response(
        local, 0, epsilon(local.field) ** 0.75, _MAX_ITERATIONS
    )
    kinds = {1: PointKind.LOCAL_MINIMAX, 0: PointKind.DEGENERATE, -1: PointKind.NEITHER}
    return kinds[sign(after_response, X)]
