"""Symplectic gradient adjustment."""

from dataclasses import dataclass

import torch
from torch import Tensor

from common.games._oracle import OPPONENT, Linearization, Player
from common.methods._adjusted import AdjustedGradient


@dataclass(frozen=True)
class SGA(AdjustedGradient):
    """Correct the field with the skew part S of its Jacobian, the part that makes it rotate:

        z <- z - lr (F + gamma S'F)

    In a zero-sum game x's bracket is df/dx + gamma D_xy f df/dy, and a step costs 4 evaluations.

    Args:
        lr: The step size, or one for x and one for y.
        gamma: The weight of the correction.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), SGA(lr=0.25), 1.0, 1.0, max_steps=1)
    >>> run.x.item(), run.y.item()
    (0.5, 1.0)

    Schäfer and Anandkumar, "Competitive Gradient Descent", Figure 1, after Balduzzi et al.
    """

    def _adjustment(self, local: Linearization, gradients: dict[Player, Tensor]) -> Tensor:
        parts = []
        for player, other in OPPONENT.items():
            part = -local.response(player, gradients[other])
            if not local.zero_sum:  # otherwise the two terms are equal
                part = (part + local.hessian(other, player, other, gradients[other])) / 2
            parts.append(part)
        return torch.cat(parts)
