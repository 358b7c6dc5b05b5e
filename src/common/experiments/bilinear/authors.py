"""GDA-AM as its paper prints it and its authors' MATLAB runs it, kept to judge their figures."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy.linalg import blas
from torch import Tensor

from common.games._oracle import Oracle, PerPlayer, pair
from common.linalg.vectors import from_host, to_host
from common.methods import GDA
from common.methods._adaptive import Adaptive
from common.methods._method import AdaptiveMethod, State

if TYPE_CHECKING:
    from common.compiled.matrix import Matrices


@dataclass(frozen=True)
class AuthorsGDAAM(AdaptiveMethod):
    """With g the point after a step of GDA from z, and f = g - z:

        gamma = argmin |f - dF gamma|,   z <- g - dG gamma

    It differs from `GDAAM` in two ways. A full table is emptied, but the last f and g are kept, so
    the next cycle's first column spans the jump that ended this one. And nothing guards against a
    column that is zero or all rounding: a zero pivot makes the iterate NaN.

    `theory.anderson.textbook_mixing` has the same iterates by a plain least-squares solve. This
    copy follows their QR updates, because where those break down is one of the findings.

    He, Zhao, Xi, Ho and Saad, "Solve Minimax Optimization by Anderson Acceleration",
    Algorithms 2, 3 and 5, with the restart of `walkerQR.m` in their repository.
    """

    lr: PerPlayer
    table_size: int = 10
    alternating: bool = False
    _: KW_ONLY
    adaptive: Adaptive | None = None

    def init(self, game: Oracle, z: Tensor) -> State:
        rows = self.table_size
        tables = {key: z.new_zeros(rows, len(z)) for key in ("Q", "dG")}
        return tables | {"R": np.zeros((rows, rows)), "count": 0}

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        g = GDA(self.lr, self.alternating, adaptive=self.adaptive).step(game, z, state)
        f, last_f, last_g = g - z, state.get("f"), state.get("g")
        state.update(f=f, g=g)
        if last_f is None or last_g is None:
            return g
        Q, R, dG, k = state["Q"], state["R"], state["dG"], state["count"]
        column, dG[k] = f - last_f, g - last_g
        for j in range(k):  # one sweep of modified Gram-Schmidt
            R[j, k] = Q[j].dot(column).item()
            column.sub_(Q[j], alpha=R[j, k])
        R[k, k] = column.norm().item()
        Q[k] = column / R[k, k]
        gamma = blas.dtrsv(R[: k + 1, : k + 1], to_host(Q[: k + 1] @ f))
        state["count"] = (k + 1) % self.table_size
        return g - from_host(gamma, g) @ dG[: k + 1]

    def _take_compiled(self, game: "Matrices", z: np.ndarray, state: State, steps: int) -> int:
        from common.experiments.bilinear.authors_kernel import run

        f, g = (state[key].numpy().copy() for key in "fg")
        tables = state["Q"].numpy(), state["R"], state["dG"].numpy(), f, g
        taken, count = run(game, z, pair(self.lr), self.alternating, *tables, state["count"], steps)
        state.update(f=torch.from_numpy(f), g=torch.from_numpy(g), count=count)
        return taken
