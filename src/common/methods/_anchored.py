"""The extra anchored gradient method."""

from dataclasses import dataclass

from torch import Tensor

from common.games._oracle import Oracle, PerPlayer
from common.methods._method import Method, State


@dataclass(frozen=True)
class AnchoredExtragradient(Method):
    """Extragradient with a fading pull towards the start z_0. At step k = 0, 1, ...

        pulled = z + (z_0 - z) / (k + 2)
        z <- pulled - lr F(pulled - lr F(z))

    On a convex-concave game with an L-Lipschitz field and lr <= 1 / (8 L), |F| falls as 1 / k. No
    first-order method has a better worst case, but the pull also keeps it from ever being faster.

    Args:
        lr: The step size, or one for x and one for y.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), AnchoredExtragradient(lr=0.125), 1.0, 1.0, tol=0.1)
    >>> print(run.status)
    converged

    Yoon and Ryu, "Accelerated Algorithms for Smooth Convex-Concave Minimax Problems with O(1/k²)
    Rate on Squared Gradient Norm": EAG with a constant step size.
    """

    lr: PerPlayer

    projects = takes_turns = True

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        count = state.get("count", 0)
        state["count"] = count + game.ends_round
        pulled = z.lerp(state.setdefault("start", z), 1 / (count + 2))
        ahead = game.project(game.descend(pulled, self.lr, game.field(z)))
        new = game.project(game.descend(pulled, self.lr, game.field(ahead)))
        return game.replace(z, game.movers, game.part(new, game.movers))

    def _remembers_points(self) -> bool:
        return True

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:
        state["start"] = state["start"].where(z == left, z)
