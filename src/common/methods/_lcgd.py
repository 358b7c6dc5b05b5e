"""Linearised competitive gradient descent."""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from common.games._oracle import OPPONENT, Oracle, PerPlayer, X, Y
from common.methods._adaptive import Scaling
from common.methods._local_game import LocalGame
from common.methods._method import AdaptiveMethod, State


@dataclass(frozen=True)
class LCGD(AdaptiveMethod):
    """Each player answers the gradient step that it expects of the other:

        x <- x - lr (df/dx - lr D_xy f dg/dy),  and likewise y

    This is CGD without its matrix inverse. A step costs 4 evaluations.

    Args:
        lr: The step size, or one for x and one for y.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), LCGD(lr=0.5), 1.0, 1.0, max_steps=1)
    >>> run.x.item(), run.y.item()
    (0.25, 1.25)

    Schäfer and Anandkumar, "Competitive Gradient Descent", Figure 1.
    """

    lr: PerPlayer
    _: KW_ONLY
    adaptive: Scaling = None

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        local = LocalGame(game, z, self.lr, self.adaptive, state)
        moves = [local.best_response(p, local.naive_move(OPPONENT[p])) for p in (X, Y)]
        return z + torch.cat(moves)
