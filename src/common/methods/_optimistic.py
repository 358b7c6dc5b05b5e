"""Optimistic gradient descent ascent."""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import IdleTensors, Oracle, PerPlayer, Player
from common.linalg.buffers import spare
from common.methods._adaptive import Scaling
from common.methods._idle import unless_idle
from common.methods._method import State, TurnTaking


@dataclass(frozen=True)
class Optimistic(TurnTaking):
    """Step too far, and take back part of the last step:

        z <- z - lr F(z) + beta F(z_previous)

    `beta` defaults to `lr / 2`. The first step takes F(z_previous) = F(z).

    Args:
        lr: The step size, or one for x and one for y.
        beta: The weight of the previous gradient, or a pair.
        alternating: Whether the players take turns, so that the second sees the first's move.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), Optimistic(lr=0.5), 1.0, 1.0, max_steps=1)
    >>> run.x.item(), run.y.item()
    (0.75, 1.25)

    Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", equation 2.9.
    """

    lr: PerPlayer
    beta: PerPlayer | None = None
    alternating: bool = False
    _: KW_ONLY
    adaptive: Scaling = None

    _step_sizes = ("lr", "beta")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.beta is not None:
            self._check("beta", _checks.per_player)

    def _move(self, game: Oracle, z: Tensor, player: Player, state: State) -> Tensor:
        gradient = self.adapted(game, game.field(z, player), state, player)
        previous = _exchange(gradient, f"{player}.", state, game._idle(player))
        old = game.part(z, player)
        if self.beta is None:
            direction = torch.add(gradient, previous, alpha=-0.5, out=spare(old))
            return game.descend(old, self.lr, direction, player)
        new = game.descend(old, self.lr, gradient, player)
        return new.add_(game.scale(self.beta, previous, player))


def _exchange(gradient: Tensor, prefix: str, state: State, idle: IdleTensors | None) -> Tensor:
    """Store the gradient, and return each coordinate's last; on its first step, this one."""
    first, mask = f"{prefix}gradient" not in state, idle.mask if idle else None
    previous = state.get(f"{prefix}gradient", gradient)
    if (waiting := state.get(f"{prefix}waiting")) is not None:
        previous = torch.where(waiting, gradient, previous)
        del state[f"{prefix}waiting"]
    if mask is not None and (first or waiting is not None):
        state[f"{prefix}waiting"] = mask if waiting is None else mask & waiting
    state[f"{prefix}gradient"] = unless_idle(idle, gradient, previous)
    return unless_idle(idle, previous, 0)
