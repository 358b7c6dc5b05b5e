"""A solver with nothing to tune."""

from dataclasses import dataclass

from torch import Tensor

from common.games._oracle import Oracle
from common.methods._auto import interior, newton, projected
from common.methods._method import Method, State


@dataclass(frozen=True)
class Auto(Method):
    """Choose the steps, and the units of the variables, from what the game shows of itself.

    Without constraints it takes linearised proximal point steps, (J + s I) d = -F(z) for the
    Jacobian J of F. The shift s falls while the local model predicts well, towards Newton's method,
    and rises where a player's curvature has the wrong sign for a local minimax.

    With constraints it restarts a first-order method, with an adaptive step and a learned balance
    between the players: a Halpern iteration while the game is bilinear or a convex-concave
    `BilinearQuadratic`, and otherwise extragradient. A step is then several iterations. A dense
    matrix game on two simplices is finished by an interior-point method, in one step.

    It needs a smooth, deterministic game. Unless that is convex-concave it may wander, or stop at a
    wrong kind of point, which `solve` warns of. Except on a dense matrix game, memory is linear in
    the number of variables.

    >>> from common import games, solve
    >>> print(solve(games.ZeroSum(lambda x, y: 1e4 * x * y), Auto(), 1.0, 1.0).status)
    converged
    >>> game = games.Bilinear([[2, -1], [-1, 1]], project_x=games.simplex, project_y=games.simplex)
    >>> solve(game, Auto(), [1, 0], [1, 0]).x.numpy().round(6)
    array([0.4, 0.6])

    `newton` and `projected` in this package name their sources.
    """

    projects = True

    def init(self, game: Oracle, z: Tensor) -> State:
        return {"steps": 0, "interior": True}

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        if state.get("interior") and interior.is_due(game, z):
            state["interior"] = False
            if (found := interior.solution(game, z)) is not None:
                return found
        return (projected if game.constrained else newton).step(game, z, state)
