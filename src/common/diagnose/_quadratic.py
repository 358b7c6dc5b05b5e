"""Small quadratic games, on which a method's own `step` can be run as often as we like."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from common.games._oracle import BOTH, Linearization, Oracle, PerPlayer, Player, X, Y


@dataclass(frozen=True)
class Quadratic:
    """Games of one size with a solution at 0. The matrices are stacked along their last axis."""

    size_x: int
    hessians: dict[Player, Tensor]  # of each player's loss; a zero-sum game has none for Y
    decay: Tensor | None = None  # times lr, the matrix of decoupled weight decay

    @property
    def jacobians(self) -> Tensor:
        of_y = self.hessians[Y] if Y in self.hessians else -self.hessians[X]
        return torch.cat((self.hessians[X][: self.size_x], of_y[self.size_x :]))

    def with_eigenvalues(self, values: Tensor) -> "Quadratic":
        """For each a + bi, the game a (x² - y²) / 2 + b xy, with this one's mean weight decay."""
        hessian = torch.stack((values.real, values.imag, values.imag, -values.real))
        plain = Quadratic(1, {X: hessian.reshape(2, 2, -1)})
        if self.decay is None:
            return plain
        return replace(plain, decay=self.decay.diagonal().mean() * _identity(2)[..., None])


def _identity(size: int) -> Tensor:
    return torch.eye(size, dtype=torch.float64, device="cpu")


class QuadraticOracle(Oracle):
    """All the games as one: a vector holds the first coordinate of each, then the second, ..."""

    def __init__(self, games: Quadratic, lr: PerPlayer) -> None:
        size, _, self.copies = games.hessians[X].shape
        super().__init__(games.size_x * self.copies, (size - games.size_x) * self.copies)
        self._games, self._jacobians, self._lr = games, games.jacobians, lr
        self.linearized = False

    def implicit_step(self, z: Tensor, lr: PerPlayer) -> Tensor:
        """The point that solves z_next = z - lr F(z_next)."""
        rates = self.scale(lr, torch.ones_like(z)).reshape(-1, 1, self.copies)
        systems = _identity(len(rates)) + (rates * self._jacobians).permute(2, 0, 1)
        starts = z.reshape(-1, self.copies).T[..., None]
        return torch.linalg.solve_ex(systems, starts).result[..., 0].T.reshape(-1)

    def _times(self, matrices: Tensor, z: Tensor) -> Tensor:
        return (matrices * z.reshape(-1, self.copies)).sum(1).reshape(-1)

    def _field(self, z: Tensor, player: Player) -> Tensor:
        return self.part(self._times(self._jacobians, z), player)

    def _linearize(self, z: Tensor) -> Linearization:
        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            whole = self.replace(origin, columns, vector)
            return self.part(self._times(self._games.hessians[loss], whole), rows)

        self.linearized, origin = True, torch.zeros_like(z)
        zero_sum = Y not in self._games.hessians
        return Linearization(self, self._field(z, BOTH), product, zero_sum=zero_sum)

    def _decayed(self, new: Tensor, old: Tensor, player: Player = BOTH) -> Tensor:
        if self._games.decay is None:
            return new
        self._decays += 1
        loss = self.part(self._times(self._games.decay, old), player)
        return self.descend(new, self._lr, loss, player)
