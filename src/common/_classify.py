"""What kind of point a run has reached, by the second-order conditions.

See Jin, Netrapalli and Jordan, "What is Local Optimality in Nonconvex-Nonconcave Minimax
Optimization?". Only Hessian products are used, so memory is linear in the number of variables.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common.games._curvature import curvature_after_response, own_curvature
from common.games._face import face_at
from common.games._game import Game, require_game
from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y
from common.games._residual import EvenResidual, blurred_message, by_player, typical_by_player
from common.linalg.krylov import conjugate_gradient, gmres
from common.linalg.lanczos import least_eigenvalue
from common.linalg.vectors import Operator, epsilon, operator_norm, random_signs, safe_norm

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
    - `not_stationary`: a player's gradient is above rounding error, and above 1e-6 (in float64;
      otherwise 1e-3) of how much it changes nearby, in any units. A `tol` that you give bounds the
      gradient's norm, relative to the Hessian's if that is above 1. Also if a Newton step is longer
      than 1% of the point's norm, or of 1.

    Under constraints, the conditions apply within the face on which the point lies.

    Args:
        game: The game to which the point belongs.
        x, y: The point, in any form that `solve` takes.
        tol: A bound on the gradient's norm, in place of the default test of stationarity.

    >>> from common import games
    >>> print(classify(games.ZeroSum(lambda x, y: -3 * x**2 - y**2 + 4 * x * y), 0, 0))
    local_minimax
    """
    require_game(game)
    oracle, z, _ = game._bind(x, y, ("x", "y"))
    if tol is not None:
        tol = _checks.number("tol", tol, _checks.NON_NEGATIVE)
    with torch.no_grad():
        if not _is_stationary(oracle, z, tol):
            return PointKind.NOT_STATIONARY
        return kind_of(oracle, z, tol, _MAX_ITERATIONS)


def kind_of(oracle: Oracle, z: Tensor, tol: float | None, iterations: int) -> PointKind:
    """`classify` at a point whose gradient is small, with so many iterations an eigenvalue."""
    local = oracle.linearize(z)
    centred = partial(EvenResidual(oracle, z).relative, zero=torch.mean)
    size = operator_norm(lambda v: centred(local.jacobian(centred(v))), z)
    noise = epsilon(z) ** 0.6  # a little above the error of a finite difference
    face, unit = None, size or 1.0
    if oracle.constrained:
        if (face := face_at(oracle, z, centred(local.field), unit)) is None:
            return PointKind.DEGENERATE
        noise = max(noise, face.noise)

    def derivatives(at: Tensor) -> Linearization:
        """Of f / size, whose squares stay within the range of floats."""
        raw = oracle.linearize(at)
        scaled = Linearization(
            oracle,
            centred(raw.field) / unit,
            lambda *block: raw._product(*block) / unit,
            zero_sum=raw.zero_sum,
        )
        return face.restrict(scaled) if face else scaled

    # The point is only near a stationary one. Curvature that changes by as much as its own size on
    # the way there, as that of x**4 does, proves nothing.
    local = derivatives(z)
    newton = gmres(
        local.jacobian, local.field, tol=1e-3, max_iterations=min(100, iterations), restart=20
    ).x
    drift = _drift(derivatives, z, newton)
    tests = _Signs(oracle, derivatives(z), 4 * drift + noise, noise, iterations)
    kind = tests.kind()
    if (
        kind is PointKind.DEGENERATE
        and local.zero_sum
        and _is_a_lagrangian(oracle, z, noise * size)
    ):
        kind = _Signs(
            oracle, derivatives(z), 4 * drift + noise, noise, iterations
        ).on_the_constraints()
    # A tiny f hides its gradient, but not the way that is left to go.
    far = safe_norm(newton) > max(1e-2, tol or 0) * max(1.0, safe_norm(z))
    return PointKind.NOT_STATIONARY if far and kind is not PointKind.DEGENERATE else kind


def _is_stationary(oracle: Oracle, z: Tensor, tol: float | None) -> bool:
    if not safe_norm(residual := oracle._residual(z)) < math.inf:
        return False
    field, local = oracle._peeked[1] if oracle._peeked else residual, oracle.linearize(z)
    stiffness = max(1.0, operator_norm(local.jacobian, z))
    if tol is not None:
        moved = z - field / stiffness
        feasible = oracle.project(moved)
        return safe_norm((field / stiffness).where(moved == feasible, z - feasible)) <= tol

    # Moves as long as the point, or 1, or across a smaller set, show how the field can change.
    even, probe = EvenResidual(oracle, z), random_signs(z) * (z.abs() + len(z) ** -0.5)
    ahead, behind = (oracle.project(z + move) for move in (probe, -probe))
    even.include(z.abs().maximum((ahead - behind).abs()))
    changes = [local.jacobian(ahead - behind)]
    for there in (ahead, behind):
        with suppress(ValueError, ArithmeticError):  # f may be undefined there
            changes.append((oracle._field(there, BOTH) - field).nan_to_num(0, 0, 0))
    slopes = [typical_by_player(oracle, even.relative(c, torch.median), factor=10) for c in changes]
    scale = np.max(slopes, axis=0).clip(max=stiffness)

    share = 1e-6 if z.dtype == torch.float64 else 1e-3
    residual, pressing, near = even.at(z, field), even.relative(field), even.scales(z, field)
    # Where the variables are far smaller than 1, moves of about their own size must do.
    allowed = np.minimum(share * scale, 10 * near.felt + epsilon(z) ** 0.8 * scale)
    # Or the point is that close to the bounds against which it is pressed.
    cut = (residual != 0) & (residual != pressing)
    allowed = np.maximum(allowed, share * typical_by_player(oracle, pressing * cut, factor=10))
    if even.is_blurred(z, field, near):
        warnings.warn(blurred_message(z), RuntimeWarning, stacklevel=3)
    real = by_player(oracle, residual * (residual.abs() > 10 * near.rounding))
    return bool((real <= allowed).all())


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
    return safe_norm(change) <= 1e-2 * noise * safe_norm(move)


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

    def on_the_constraints(self) -> PointKind:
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
            return unseen(own(free)) + move - free

        return _KINDS[self._sign(operator, X)]

    def _worth_it(self, sign_x: int) -> bool:
        """A brief look seeks only a wrong point, and y's response can only add to x's curvature."""
        return sign_x == -1 or self.iterations == _MAX_ITERATIONS

    @property
    def _accuracy(self) -> float:
        return epsilon(self.local.field) ** 0.75
