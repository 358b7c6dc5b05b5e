"""The regularised bilinear game that CGD solves at each step and LCGD approximates."""

from torch import Tensor

from common.games._oracle import BOTH, Oracle, PerPlayer, Player, X, Y, pair
from common.games.differences import checked_linearization
from common.methods._adaptive import Scaling, moments
from common.methods._method import State


class LocalGame:
    """Each player pays its gradient and the mixed second derivative, plus move² / (2 rate).

    Without `adaptive` the rate is `lr`. With it, the rate is `lr` over the root of the second
    moment, for each coordinate, and Adam's first moment stands in for the gradient.
    """

    def __init__(
        self, game: Oracle, z: Tensor, lr: PerPlayer, adaptive: Scaling, state: State
    ) -> None:
        self.derivatives = checked_linearization(game, z)
        gradient = self.derivatives.field
        self.rates: dict[Player, Tensor | float] = dict(zip((X, Y), pair(lr), strict=True))
        if adaptive is not None:
            gradient, root = moments(adaptive, game, gradient, BOTH, state)
            self.rates = {p: rate / game.part(root, p) for p, rate in self.rates.items()}
        self._gradients = dict(zip((X, Y), game.split(gradient), strict=True))

    def naive_move(self, player: Player) -> Tensor:
        """The best move if the opponent stands still."""
        return -self.rates[player] * self._gradients[player]

    def gradient_after(self, player: Player, opponent_move: Tensor) -> Tensor:
        return self._gradients[player] + self.derivatives.response(player, opponent_move)

    def best_response(self, player: Player, opponent_move: Tensor) -> Tensor:
        return -self.rates[player] * self.gradient_after(player, opponent_move)
