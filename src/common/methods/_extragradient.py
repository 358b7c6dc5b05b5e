"""Extragradient."""

from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from common import _checks
from common.games._oracle import Oracle, PerPlayer, Player
from common.methods._adaptive import Scaling
from common.methods._method import State, TurnTaking
from common.methods._momentum import add_momentum, keep_velocity


@dataclass(frozen=True)
class Extragradient(TurnTaking):
    """Look ahead, then step from here with the gradient found there:

        z <- z - lr F(z - extrapolation F(z)) + momentum (z - z_previous)

    `extrapolation` defaults to `lr`. When alternating, each player makes its own look-ahead of
    both, so a step costs 6 evaluations and not 4. With `Adam` this is Gidel et al.'s ExtraAdam.

    Args:
        lr: The step size, or one for x and one for y.
        extrapolation: The step size of the look-ahead, or a pair.
        momentum: The share of the last move to repeat, or a pair.
        alternating: Whether the players take turns, so that the second sees the first's move.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), Extragradient(lr=0.5), 1.0, 1.0, max_steps=1)
    >>> run.x.item(), run.y.item()
    (0.25, 1.25)

    Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", equation 2.7.
    """

    lr: PerPlayer
    extrapolation: PerPlayer | None = None
    momentum: PerPlayer = 0.0
    alternating: bool = False
    _: KW_ONLY
    adaptive: Scaling = None

    _step_sizes = ("lr", "extrapolation")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("momentum", _checks.per_player)
        if self.extrapolation is not None:
            self._check("extrapolation", _checks.per_player)

    def _move(self, game: Oracle, z: Tensor, player: Player, state: State) -> Tensor:
        reach = self.lr if self.extrapolation is None else self.extrapolation
        ahead = game.project(game.descend(z, reach, self.adapted(game, game.field(z), state)))
        old = game.part(z, player)
        gradient = self.adapted(game, game.field(ahead, player), state, player)
        new = game.descend(old, self.lr, gradient, player)
        return add_momentum(game, new, old, self.momentum, player, state) if self.momentum else new

    def _remembers_points(self) -> bool:
        return bool(self.momentum)

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:
        keep_velocity(game, state, z - left)
