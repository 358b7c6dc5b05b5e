"""Gradient descent ascent."""

from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from common.games._oracle import Oracle, PerPlayer, Player
from common.methods._adaptive import Scaling
from common.methods._method import State, TurnTaking


@dataclass(frozen=True)
class GDA(TurnTaking):
    """Each player steps down its own gradient:

        z <- z - lr F(z)

    On a bilinear game it spirals outwards, or circles for ever when alternating.

    Args:
        lr: The step size, or one for x and one for y.
        alternating: Whether the players take turns, so that the second sees the first's move.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), GDA(lr=0.5), 1.0, 1.0, max_steps=1)
    >>> run.x.item(), run.y.item()
    (0.5, 1.5)

    Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", equation 2.6.
    """

    lr: PerPlayer
    alternating: bool = False
    _: KW_ONLY
    adaptive: Scaling = None

    def _move(self, game: Oracle, z: Tensor, player: Player, state: State) -> Tensor:
        gradient = self.adapted(game, game.field(z, player), state, player)
        return game.descend(game.part(z, player), self.lr, gradient, player)
