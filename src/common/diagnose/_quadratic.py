"""Small quadratic games, on which a method's own `step` can be run as often as we like."""

from dataclasses import dataclass, replace
from functools import cache

import torch
from torch import Tensor

from common.games._oracle import BOTH, Linearization, Oracle, PerPlayer, Player, X


class NoRateError(ValueError):
    """No single factor describes the method's steps."""


@dataclass(frozen=True)
class Quadratic:
    """Games of one size with a solution at 0. The matrices are stacked along their last axis."""

    size_x: int
    jacobians: Tensor
    zero_sum: bool
    decay: Tensor | None = None  # times lr, the matrix of decoupled weight decay

    @classmethod
    def of(cls, size_x: int, jacobians: Tensor, decay: Tensor | None, noise: float) -> "Quadratic":
        """A game that is zero-sum to within `noise` is made exactly so: a rotation stays pure."""
        signs = torch.ones_like(jacobians[:, :1])
        signs[size_x:] = -1
        mirrored = signs * (signs * jacobians).transpose(0, 1)
        parts = zip(jacobians.tensor_split([size_x]), mirrored.tensor_split([size_x]), strict=True)
        if all((own - other).norm() <= 10 * noise * own.norm() for own, other in parts):
            return cls(size_x, (jacobians + mirrored) / 2, True, decay)
        return cls(size_x, jacobians, False, decay)

    def hessians(self, loss: Player) -> Tensor:
        """The opponent's own block is unknown, and 0 here, unless the game is zero-sum."""
        own = slice(self.size_x) if loss is X else slice(self.size_x, None)
        hessians = -self.jacobians * self.zero_sum
        hessians[:, own] = self.jacobians[own].transpose(0, 1)
        hessians[own] = self.jacobians[own]
        return hessians

    def with_eigenvalues(self, values: Tensor) -> "Quadratic":
        """For each a + bi, the game a (x² - y²) / 2 + b xy, with this one's mean weight decay."""
        jacobians = torch.stack((values.real, values.imag, -values.imag, values.real))
        plain = Quadratic(1, jacobians.reshape(2, 2, -1), zero_sum=True)
        if self.decay is None:
            return plain
        return replace(plain, decay=self.decay.diagonal().mean() * _identity(2)[..., None])


def _identity(size: int) -> Tensor:
    return torch.eye(size, dtype=torch.float64, device="cpu")


class QuadraticOracle(Oracle):
    """All the games as one: a vector holds the first coordinate of each, then the second, ..."""

    def __init__(self, games: Quadratic, lr: PerPlayer) -> None:
        size, _, self.copies = games.jacobians.shape
        super().__init__(games.size_x * self.copies, (size - games.size_x) * self.copies)
        self._games, self._jacobians, self._lr = games, games.jacobians, lr
        self._hessians = cache(games.hessians)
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
            if not (zero_sum or loss in (rows, columns)):
                raise NoRateError(
                    "this method has no rate here: it needs the curvature of one player's loss in "
                    "the other's variables, which the Jacobian of a general-sum game lacks"
                )
            whole = self.replace(origin, columns, vector)
            return self.part(self._times(hessians(loss), whole), rows)

        self.linearized, origin = True, torch.zeros_like(z)
        zero_sum, hessians = self._games.zero_sum, self._hessians
        return Linearization(self, self._field(z, BOTH), product, zero_sum=zero_sum)

    def _decayed(self, new: Tensor, old: Tensor, player: Player = BOTH) -> Tensor:
        if self._games.decay is None:
            return new
        self._decays += 1
        loss = self.part(self._times(self._games.decay, old), player)
        return self.descend(new, self._lr, loss, player)
