"""Lookahead-minmax."""

from dataclasses import dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Oracle
from common.linalg.buffers import spare
from common.methods._method import State
from common.methods._wrapper import Wrapper


@dataclass(frozen=True)
class Lookahead(Wrapper):
    """Run `method`, and after every `period` steps pull both players back:

        z <- anchor + alpha (z - anchor),  and that point is the next anchor

    A chord of a rotation lies inside the circle, so this can make GDA converge. With critic
    steps `period` counts rounds, and the step that ends the last of them pulls both players.

    Args:
        method: The method that takes the steps.
        period: The steps between two pulls.
        alpha: The share of those steps' net move that is kept.

    >>> from common import games, methods, solve
    >>> print(solve(games.Bilinear([[1.0]]), Lookahead(methods.GDA(lr=0.3)), 1.0, 1.0).status)
    converged

    Chavdarova, Pagliardini, Stich, Fleuret and Jaggi, "Taming GANs with Lookahead-Minmax".
    """

    period: int = 5
    alpha: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("period", _checks.count)
        self._check("alpha", _checks.number, _checks.WEIGHT)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        anchor = state.setdefault("lookahead.anchor", z)
        z = game.edited(self.method._advance(game, z, state))
        state["lookahead.count"] = state.get("lookahead.count", 0) + game.ends_round
        if game.ends_round and state["lookahead.count"] % self.period == 0:
            z = state["lookahead.anchor"] = torch.lerp(anchor, z, self.alpha, out=spare(z))
        return z

    def _remembers_points(self) -> bool:
        return True

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:
        state["lookahead.anchor"] = state["lookahead.anchor"].where(z == left, z)
        self.method._follow_edit(game, state, z, left)
