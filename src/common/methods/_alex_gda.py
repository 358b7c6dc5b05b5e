"""Alternating-extrapolation gradient descent ascent."""

from dataclasses import dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import BOTH, Oracle, PerPlayer, Player, X, Y
from common.methods._method import Method, State


@dataclass(frozen=True)
class AlexGDA(Method):
    """Alternating GDA in which each player answers an extrapolation of the other's last move:

        x_next = x - lr df/dx(x, y~),   x~ = x + gamma (x_next - x)
        y_next = y - lr dg/dy(x~, y),   y~ = y + delta (y_next - y)

    y~ starts at y. (gamma, delta) = (0, 1) is simultaneous GDA and (1, 1) alternating GDA; on a
    bilinear game small steps converge if gamma + delta > 2. A step costs 2 evaluations.

    Args:
        lr: The step size, or one for x and one for y.
        gamma, delta: How far x's and y's last moves are extrapolated.

    >>> from common import games, solve
    >>> print(solve(games.Bilinear([[1.0]]), AlexGDA(lr=0.5), 1.0, 1.0).status)
    converged

    Lee, Cho and Yun, "Fundamental Benefit of Alternating Updates in Minimax Optimization".
    """

    lr: PerPlayer
    gamma: float = 2.0
    delta: float = 1.0

    projects = takes_turns = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("gamma", _checks.number, _checks.NON_NEGATIVE)
        self._check("delta", _checks.number, _checks.NON_NEGATIVE)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        x, y = game.split(z)
        x_ahead = state.pop("x_ahead", x)
        if X in game.turns:
            x_next = self._move(game, z, torch.cat((x, state.get("y_ahead", y))), X)
            x, x_ahead = x_next, x.lerp(x_next, self.gamma)
        if Y in game.turns:
            y_next = self._move(game, z, torch.cat((x_ahead, y)), Y)
            y, state["y_ahead"] = y_next, y.lerp(y_next, self.delta)
        if game.movers is not BOTH:
            state["x_ahead"] = x_ahead
        return torch.cat((x, y))

    def _move(self, game: Oracle, z: Tensor, seen: Tensor, player: Player) -> Tensor:
        if game.movers is not BOTH:
            game._rebase(seen)
        new = game.descend(game.part(z, player), self.lr, game.field(seen, player), player)
        return game.project(game.decayed(new, z, player), player)

    def _remembers_points(self) -> bool:
        return True

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:
        for player in (X, Y):
            if (key := f"{player}_ahead") in state:
                state[key] = state[key] + game.part(z - left, player)
