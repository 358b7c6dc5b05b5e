"""Consensus optimisation."""

from dataclasses import dataclass

from torch import Tensor

from common.games._oracle import BOTH, Linearization, Player, X, Y
from common.methods._adjusted import AdjustedGradient


@dataclass(frozen=True)
class ConOpt(AdjustedGradient):
    """Both players also descend |F|² / 2, whose gradient is J'F for the Jacobian J of F:

        z <- z - lr (F + gamma J'F)

    That pulls towards any stationary point, even one where both do their worst. A step costs
    6 evaluations.

    Args:
        lr: The step size, or one for x and one for y.
        gamma: The weight of the correction.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> print(solve(games.ZeroSum(lambda x, y: y**2 - x**2), ConOpt(lr=0.2), 0.5, 0.5).status)
    converged

    Schäfer and Anandkumar, "Competitive Gradient Descent", Figure 1, after Mescheder et al.
    """

    _uses_own_curvature = True

    def _adjustment(self, local: Linearization, gradients: dict[Player, Tensor]) -> Tensor:
        return local.hessian(X, BOTH, X, gradients[X]) + local.hessian(Y, BOTH, Y, gradients[Y])
