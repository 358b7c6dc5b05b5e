"""The symmetric operators whose signs say what kind of point a game is at."""

from functools import partial

from torch import Tensor

from common.games._oracle import Linearization, Player, X, Y
from common.linalg.krylov import conjugate_gradient
from common.linalg.vectors import Operator


def own_curvature(local: Linearization, player: Player) -> Operator:
    """The Hessian of a player's loss in its own variables."""
    return partial(local.hessian, player, player, player)


def curvature_after_response(
    local: Linearization, shift: float, tol: float, max_iterations: int
) -> Operator:
    """x's curvature when y keeps to its maximum: the Schur complement of a zero-sum game.

    y's own curvature plus `shift` must be positive definite.
    """
    own_x, own_y = own_curvature(local, X), own_curvature(local, Y)

    def operator(move: Tensor) -> Tensor:
        reply = conjugate_gradient(
            lambda vector: own_y(vector) + shift * vector,
            -local.response(Y, move),
            tol=tol,
            max_iterations=max_iterations,
        )
        return own_x(move) + local.response(X, reply.x)

    return operator
