"""Gradient descent ascent on a field with a second-order correction."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Linearization, Oracle, PerPlayer, Player, X, Y
from common.games.differences import checked_linearization
from common.methods._adaptive import Scaling
from common.methods._method import AdaptiveMethod, State


@dataclass(frozen=True)
class AdjustedGradient(AdaptiveMethod):
    """z <- z - lr (F + gamma adjustment). An adaptive form scales the whole bracket."""

    lr: PerPlayer
    gamma: float = 1.0
    _: KW_ONLY
    adaptive: Scaling = None

    _uses_own_curvature = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("gamma", _checks.number)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        local = checked_linearization(game, z, self._uses_own_curvature)
        gradients = dict(zip((X, Y), game.split(local.field), strict=True))
        field = torch.add(local.field, self._adjustment(local, gradients), alpha=self.gamma)
        return game.descend(z, self.lr, self.adapted(game, field, state))

    @abstractmethod
    def _adjustment(self, local: Linearization, gradients: dict[Player, Tensor]) -> Tensor: ...
