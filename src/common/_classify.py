"""What kind of point a run has reached, by the second-order conditions.

See Jin, Netrapalli and Jordan, "What is Local Optimality in Nonconvex-Nonconcave Minimax
Optimization?". Only Hessian products are used, so memory is linear in the number of variables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._curvature import curvature_after_response, own_curvature
from common.games._face import face_at
from common.games._game import Game, require_game
from common.games._oracle import Linearization, Oracle, Player, X, Y
from common.linalg.krylov import conjugate_gradient, gmres
from common.linalg.lanczos import least_eigenvalue
from common.linalg.vectors import Operator, epsilon, norm, operator_norm

_MAX_ITERATIONS = 1000


class PointKind(StrEnum):
    LOCAL_NASH = "local_nash"
    LOCAL_MINIMAX = "local_minimax"
    NEITHER = "neither"
    DEGENERATE = "degenerate"
    NOT_STATIONARY = "not_stationary"


_KINDS = {1: PointKind.LOCAL_MINIMAX, 0: PointKind.DEGENERATE, -1: PointKind.NEITHER}


def classify(game: Game, x: Any, y: Any, *, tol: float | None = None) -> PointKind:
    """Say what kind of point (x, y) is.

    - `local_nash`: each player's own Hessian is positive definite.
    - `local_minimax`: not that, but y is at a strict maximum and x at a strict minimum once y's
      response is counted. For a Lagrangian, which is linear in y, that is a strict constrained
      minimum. Only zero-sum games have these.
    - `neither`: some curvature has the wrong sign.
    - `degenerate`: second derivatives cannot tell, as at the saddle of a bilinear game.
    - `not_stationary`: the gradient's norm is above `tol`, by default 1e-6 in float64 and 1e-3
      otherwise. Where the Hessian's norm is above 1, `tol` is relative to it. Also if the gradient
      is small only because f is: a Newton step is longer than 1% of the point's norm, or of 1.

    Under constraints, the conditions apply within the face on which the point lies.

    >>> from common import games
    >>> print(classify(games.ZeroSum(lambda x, y: -3 * x**2 - y**2 + 4 * x * y), 0, 0))
    local_minimax
    """
    require_game(game)
    oracle, z, _ = game._bind(x, y, ("x", "y"))
    if tol is not None:
        tol = _checks.number("tol", tol, _checks.NON_NEGATIVE)
    with torch.no_grad():
        return kind_of(oracle, z, tol, _MAX_ITERATIONS)


def kind_of(oracle: Oracle, z: Tensor, tol: float | None, iterations: int) -> PointKind:
    """`classify`, with so many iterations for each eigenvalue."""
    if tol is None:
        tol = 1e-6 if z.dtype == torch.float64 else 1e-3
    residual = norm(oracle._residual(z))
    local = oracle.linearize(z)
    size = operator_norm(local.jacobian, z)
    if not residual <= tol * max(1.0, size):
        return PointKind.NOT_STATIONARY
    noise = epsilon(z) ** 0.6 * size  # a little above the error of a finite difference
    face = None
    if oracle.constrained:
        if (face := face_at(oracle, z, local.field, size)) is None:
            return PointKind.DEGENERATE
        noise = max(noise, face.noise * size)

    def derivatives(at: Tensor) -> Linearization:
        return face.restrict(oracle.linearize(at), size) if face else oracle.linearize(at)

    # The point is only near a stationary one. Curvature that changes by as much as its own size on
    # the way there, as that of x**4 does, proves nothing.
    local = derivatives(z)
    newton = gmres(
        local.jacobian, local.field, tol=1e-3, max_iterations=min(100, iterations), restart=20
    ).x
    drift = _drift(derivatives, z, newton)
    tests = _Signs(oracle, derivatives(z), 4 * drift + noise, noise, iterations)
    kind = tests.kind()
    if kind is PointKind.DEGENERATE and local.zero_sum and _is_a_lagrangian(oracle, z, noise):
        kind = _Signs(
            oracle, derivatives(z), 4 * drift + noise, noise, iterations
        ).on_the_constraints(size)
    far = norm(newton) > max(1e-2, tol) * max(1.0, norm(z))  # a tiny f hides its gradient
    return PointKind.NOT_STATIONARY if far and kind is not PointKind.DEGENERATE else kind


def _drift(derivatives: Callable[[Tensor], Linearization], z: Tensor, move: Tensor) -> float:
    here, there = derivatives(z), derivatives(z - move)
    return operator_norm(lambda v: there.jacobian(v) - here.jacobian(v), z)


def _is_a_lagrangian(oracle: Oracle, z: Tensor, noise: float) -> bool:
    """Whether f is linear in y, over a long way, and not also in x."""
    x, y = oracle.split(z)
    if not operator_norm(own_curvature(oracle.linearize(z), X), x) > noise:
        return False
    move = (1 + y.abs()) * (1 + torch.arange(len(y)).to(y).sin() / 2) / 2
    change = oracle.field(oracle.replace(z, Y, y + move), Y) - oracle.field(z, Y)
    return norm(change) <= 1e-2 * noise * norm(move)


@dataclass(frozen=True)
class _Signs:
    """Of least eigenvalues, which count as 0 within `margin`."""

    oracle: Oracle
    local: Linearization
    margin: float
    noise: float
    iterations: int

    def _sign(self, operator: Operator, player: Player) -> int:
        like = self.oracle.part(self.local.field, player)
        found = least_eigenvalue(
            operator, like, max_iterations=self.iterations, tol=1e-3, noise=self.noise
        )
        if found.value < -self.margin:
            return -1
        return 1 if found.value - found.error > self.margin else 0

    def kind(self) -> PointKind:
        local = self.local
        sign_x, sign_y = (self._sign(own_curvature(local, player), player) for player in (X, Y))
        if sign_x == sign_y == 1:
            return PointKind.LOCAL_NASH
        if sign_y == -1 or (sign_x == -1 and not local.zero_sum):
            return PointKind.NEITHER
        if sign_y == 0 or not local.zero_sum:
            return PointKind.DEGENERATE
        after_response = curvature_after_response(local, 0, self._accuracy, _MAX_ITERATIONS)
        return (
            _KINDS[self._sign(after_response, X)]
            if self._worth_it(sign_x)
            else PointKind.DEGENERATE
        )

    def on_the_constraints(self, size: float) -> PointKind:
        """y punishes any move of x that it can see, so only x's other moves need curvature."""
        own = own_curvature(self.local, X)
        if (sign_x := self._sign(own, X)) == 1:
            return PointKind.LOCAL_MINIMAX
        if not self._worth_it(sign_x):
            return PointKind.DEGENERATE
        seen, pulled = (partial(self.local.hessian, X, *block) for block in ((Y, X), (X, Y)))

        def unseen(move: Tensor) -> Tensor:
            options: dict[str, Any] = {"tol": self._accuracy, "max_iterations": _MAX_ITERATIONS}
            return move - pulled(
                conjugate_gradient(lambda v: seen(pulled(v)), seen(move), **options).x
            )

        def operator(move: Tensor) -> Tensor:
            free = unseen(move)
            return unseen(own(free)) + size * (move - free)

        return _KINDS[self._sign(operator, X)]

    def _worth_it(self, sign_x: int) -> bool:
        """A brief look seeks only a wrong point, and y's response can only add to x's curvature."""
        return sign_x == -1 or self.iterations == _MAX_ITERATIONS

    @property
    def _accuracy(self) -> float:
        return epsilon(self.local.field) ** 0.75
