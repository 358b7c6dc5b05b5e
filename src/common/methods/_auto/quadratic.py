"""A bound on the players' own curvature in a convex-concave quadratic game."""

import torch
from torch import Tensor

from common.games._curvature import own_curvature
from common.games._oracle import Linearization, Oracle, Player, X, Y
from common.linalg.lanczos import Eigenvalue, least_eigenvalue
from common.linalg.vectors import epsilon, random_signs
from common.methods._auto.units import row_lengths

_LANCZOS_ITERATIONS = 10


def curvature_bound(
    game: Oracle, local: Linearization, units: Tensor, separate: list[Player]
) -> Tensor | None:
    """A diagonal that is at least each player's own Hessian; None if one is not convex."""
    bounds = []
    for player in (X, Y):
        bound = _bound(local, player, game.part(units, player))
        if bound is None:
            return None
        bounds.append(bound if player in separate else bound.max().expand_as(bound))
    return torch.cat(bounds) / units.square()


def _bound(local: Linearization, player: Player, units: Tensor) -> Tensor | None:
    def own(units: Tensor, vector: Tensor) -> Tensor:
        return units * own_curvature(local, player)(units * vector)

    diagonal, again = (own(units, v) / v for v in (random_signs(units, seed) for seed in (0, 1)))
    noise = epsilon(units) ** 0.5
    if ((diagonal - again).abs() <= noise * diagonal.abs()).all():
        return diagonal if diagonal.min() >= 0 else None
    # Even out the rows, so that one stiff variable does not hold back the others.
    shape = torch.ones_like(units)
    for round_ in range(3):
        lengths = row_lengths(own, units * shape, probes=4, seed=round_)
        shape = shape * lengths.where(lengths > 0, 1).rsqrt()

    def lowest(sign: int) -> Eigenvalue:
        return least_eigenvalue(
            lambda v: sign * own(units * shape, v),
            units,
            max_iterations=_LANCZOS_ITERATIONS,
            tol=0.1,
        )

    least, negated_largest = lowest(1), lowest(-1)
    largest = negated_largest.error - negated_largest.value
    return (lengths > 0) * largest / shape.square() if least.value >= -noise * largest else None
