"""The heavy ball."""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Oracle, PerPlayer, Player
from common.linalg.buffers import spare
from common.methods._adaptive import Scaling
from common.methods._idle import unless_idle
from common.methods._method import State, TurnTaking


def add_momentum(
    game: Oracle, new: Tensor, old: Tensor, beta: PerPlayer, player: Player, state: State
) -> Tensor:
    """`new` plus `beta` times the move that led to `old`."""
    older, idle = state.get(f"{player}.point", old), game._idle(player)
    state[f"{player}.point"] = unless_idle(idle, old, older)
    back = torch.sub(older, old, out=spare(old))
    return game.descend(new, beta, unless_idle(idle, back, 0), player)


def keep_velocity(game: Oracle, state: State, edit: Tensor) -> None:
    """An edit is no move of the method's, so the last point is shifted along with it."""
    for player in Player:
        if (key := f"{player}.point") in state:
            state[key] = state[key] + game.part(edit, player)


@dataclass(frozen=True)
class Momentum(TurnTaking):
    """Gradient descent ascent that repeats a share of its last move:

        z <- z - lr F(z) + beta (z - z_previous)

    On a bilinear game it converges only when alternating, with a negative `beta`.

    Args:
        lr: The step size, or one for x and one for y.
        beta: The share of the last move to repeat, or a pair.
        alternating: Whether the players take turns, so that the second sees the first's move.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> method = Momentum(lr=0.5, beta=-0.3, alternating=True)
    >>> print(solve(games.Bilinear([[1.0]]), method, 1.0, 1.0).status)
    converged

    Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", equation 2.11.
    """

    lr: PerPlayer
    beta: PerPlayer
    alternating: bool = False
    _: KW_ONLY
    adaptive: Scaling = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("beta", _checks.per_player)

    def _move(self, game: Oracle, z: Tensor, player: Player, state: State) -> Tensor:
        old = game.part(z, player)
        gradient = self.adapted(game, game.field(z, player), state, player)
        new = game.descend(old, self.lr, gradient, player)
        return add_momentum(game, new, old, self.beta, player, state)

    def _remembers_points(self) -> bool:
        return True

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:
        keep_velocity(game, state, z - left)
