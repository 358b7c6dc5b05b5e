"""Units for the variables in which the Jacobian's rows are about equally long.

Ruiz, "A Scaling Algorithm to Equilibrate Both Rows and Columns Norms in Matrices", here with row
lengths estimated from products with random vectors, since the matrix is never formed.
"""

from collections.abc import Callable, Collection

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import Linearization, Oracle, Player, X, Y
from common.linalg.vectors import from_host

_ROUNDS = 12
_EVEN = 2  # a round whose changes are all within this factor is the last but one


# (units, v) -> D J D v, where D holds the units and J is the Jacobian or a part of it.
Scaled = Callable[[Tensor, Tensor], Tensor]


def scaled_jacobian(local: Linearization) -> Scaled:
    return lambda units, vector: units * local.jacobian(units * vector)


def row_lengths(matrix: Scaled, units: Tensor, probes: int, seed: int) -> Tensor:
    """Exact if there are no more variables than probes."""
    size, random, total = len(units), np.random.default_rng(seed), torch.zeros_like(units)
    for index in range(min(probes, size)):
        if size <= probes:
            probe = np.arange(size) == index
        else:  # nearly ±1, but no two cancel
            probe = random.uniform(0.8, 1.2, size) * random.choice([-1, 1], size) / probes**0.5
        total = total.hypot(matrix(units, from_host(probe.astype(float), units)))
    return total


def equilibrate(
    game: Oracle, matrix: Scaled, units: Tensor, separate: Collection[Player], probes: int
) -> Tensor:
    """Improve `units`. A player that is not in `separate` gets one unit for all its variables."""
    last = False
    for round_ in range(_ROUNDS):
        lengths = row_lengths(matrix, units, probes * (3 if last else 1), round_)
        if not lengths.isfinite().all():
            break
        parts = (_filled(game.part(lengths, p), p in separate) for p in (X, Y))
        change = torch.cat(tuple(parts)).rsqrt()
        units = units * change
        if last:
            break
        last = bool(change.log().abs().max() < np.log(_EVEN)) or round_ + 2 == _ROUNDS
    return units


def _filled(lengths: Tensor, separate: bool) -> Tensor:
    """A row of zeros says nothing, so it goes with the player's other rows."""
    seen = lengths > 0
    if not seen.any():
        return torch.ones_like(lengths)
    if not separate:
        return (lengths.max() * (lengths / lengths.max()).square().mean().sqrt()).expand_as(lengths)
    return lengths.where(seen, lengths[seen].log().mean().exp())


class InUnits(Oracle):
    """The game in the variables z / units. The game itself counts the evaluations."""

    def __init__(self, game: Oracle, units: Tensor) -> None:
        super().__init__(game.size_x, game.size_y)
        self._game, self._units, self._deadline = game, units, game._deadline

    def _field(self, z: Tensor, player: Player) -> Tensor:
        return self.part(self._units, player) * self._game.field(self._units * z, player)

    def project(self, vector: Tensor, player: Player = Player.BOTH) -> Tensor:
        units = self.part(self._units, player)
        return self._game.project(units * vector, player) / units

    def _linearize(self, z: Tensor) -> Linearization:
        return self.seen(self._game.linearize(self._units * z))

    def seen(self, local: Linearization) -> Linearization:
        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            move = self.part(self._units, columns) * vector
            return self.part(self._units, rows) * local.hessian(loss, rows, columns, move)

        return Linearization(self, self._units * local.field, product, zero_sum=local.zero_sum)
