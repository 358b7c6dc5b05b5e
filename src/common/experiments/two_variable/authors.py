"""Two rules that the authors ran and that the library does not offer as they ran them."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from common.games import Oracle
from common.methods import GDA, Method


@dataclass(frozen=True)
class UnguardedGDAAM(Method):
    """GDA-AM with the authors' sliding window and ridge, and none of `GDAAM`'s safeguards.

    Each pair (x[i], y[i]) is mixed on its own, so one run can follow many starts: notebook 03's
    maps have thousands. That is why this is a copy of `theory.anderson.textbook_mixing`, to which a
    test holds it.
    """

    lr: float
    table_size: int
    alternating: bool = False

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        plain = GDA(self.lr, alternating=self.alternating).step(game, z, {})
        for name, newest in (("points", z), ("moves", plain - z)):
            column = torch.stack(game.split(newest), dim=1)[..., None]  # start, player, age
            older = state.get(name, column[..., :0])[..., -self.table_size :]
            state[name] = torch.cat((older, column), dim=2)
        dZ, dF, move = state["points"].diff(), state["moves"].diff(), state["moves"][..., -1:]
        size = (dZ.square() + dF.square()).sum((1, 2), keepdim=True)
        penalty = (1e-10 if self.alternating else 1e-8) * size.clamp(min=1e-200)  # 0 once at rest
        # (F'F + aI)^-1 F' = F' (FF' + aI)^-1, which is 2 x 2 whatever the table's size.
        weights = dF.mT @ torch.linalg.solve_ex(dF @ dF.mT + penalty * torch.eye(2), move).result
        return plain - ((dZ + dF) @ weights)[..., 0].T.flatten()


@dataclass(frozen=True)
class DecayingGDA(Method):
    """Alternating GDA with the step lr / sqrt(t), whose iterates the authors average."""

    lr: float

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        state["steps"] = state.get("steps", 0) + 1
        return GDA(self.lr / state["steps"] ** 0.5, alternating=True).step(game, z, {})
