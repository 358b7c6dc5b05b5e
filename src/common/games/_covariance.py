"""Covariance estimation as a game, with its derivatives in closed form. Internal."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common.games._game import Game, Shapes
from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y
from common.linalg.vectors import from_host


class Covariance(Game):
    """min over W, max over V of <W, VV' - Σ>, where Σ = UU' and all are square.

    With `batch_size`, each gradient sees the empirical covariance of that many new draws from
    N(0, Σ) in place of Σ. Every run meets the same draws, which `seed` fixes.

    Schäfer and Anandkumar, "Competitive Gradient Descent", Appendix B.1.
    """

    def __init__(self, U: Any, batch_size: int | None = None, seed: int = 0) -> None:
        super().__init__(None, None)
        self.U = _checks.real_tensor("U", U)
        if self.U.ndim != 2 or self.U.shape[0] != self.U.shape[1]:
            raise ValueError(f"U must be a square matrix, got shape {tuple(self.U.shape)}")
        if batch_size is not None:
            _checks.count("batch_size", batch_size, minimum=len(self.U))
        self.sigma = self.U @ self.U.T
        self.batch_size, self.seed = batch_size, seed

    def residual(self, W: Tensor, V: Tensor) -> float:
        """|W + W'| / 2 + |Σ - VV'| in Frobenius norms."""
        return ((W + W.T).norm() / 2 + (self.sigma - V @ V.T).norm()).item()

    def _device(self) -> torch.device:
        return self.U.device

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        for name, shape in zip(names, shapes, strict=True):
            if shape != self.U.shape:
                raise ValueError(f"{name} has shape {tuple(shape)}, not U's {tuple(self.U.shape)}")
        return _CovarianceOracle(self, like)


def covariance_problem(
    size: int, seed: int, batch_size: int | None = None
) -> tuple[Covariance, Tensor, Tensor]:
    """The paper's random game, with its start (W, V) near the solution (0, U)."""
    random = np.random.default_rng(seed)
    U = torch.from_numpy(random.standard_normal((size, size)))
    W, shift = torch.from_numpy(random.uniform(-0.5, 0.5, (2, size, size)))
    return Covariance(U, batch_size, seed=int(random.integers(2**32))), W, U + shift


class _CovarianceOracle(Oracle):
    def __init__(self, game: Covariance, like: Tensor) -> None:
        super().__init__(game.U.numel(), game.U.numel())
        self._U, self._sigma = game.U.to(like), game.sigma.to(like)
        self._size, self._batch_size = len(game.U), game.batch_size
        self._random = np.random.default_rng(game.seed)
        self._below_diagonal = np.tri(self._size, k=-1)

    def _observed(self) -> Tensor:
        """Σ or its estimate. Bartlett's decomposition draws one without drawing the batch."""
        if self._batch_size is None:
            return self._sigma
        triangle = self._random.standard_normal(self._U.shape) * self._below_diagonal
        freedom = self._batch_size - np.arange(self._size)
        np.fill_diagonal(triangle, self._random.chisquare(freedom) ** 0.5)
        root = self._U @ from_host(triangle / self._batch_size**0.5, self._U)
        return root @ root.T

    def _field_given(self, sigma: Tensor, z: Tensor) -> Tensor:
        W, V = z.view(2, self._size, self._size).unbind()
        parts = torch.addmm(sigma, V, V.T, beta=-1), torch.mm(W + W.T, V).neg_()
        return torch.cat(parts).view(-1)

    def _field(self, z: Tensor, player: Player) -> Tensor:
        return self.part(self._field_given(self._observed(), z), player)

    def _residual(self, z: Tensor) -> Tensor:
        # The stopping test judges by the true Σ, and uses up no draws.
        if self._batch_size is None:
            return super()._residual(z)
        return self._field_given(self._sigma, z)

    def _linearize(self, z: Tensor) -> Linearization:
        W, V = z.view(2, self._size, self._size).unbind()
        transposed = V.T

        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            if rows is BOTH:
                return torch.cat([product(loss, player, columns, vector) for player in (X, Y)])
            if columns is BOTH:
                first, second = self.split(vector)
                return product(loss, rows, X, first) + product(loss, rows, Y, second)
            move = vector.view_as(V)
            if rows is Y:
                return (torch.mm(move + move.T, V) if columns is X else (W + W.T) @ move).view(-1)
            if columns is X:
                return torch.zeros_like(vector)
            half = torch.mm(move, transposed)
            return (half + half.T).view(-1)

        return Linearization(self, self._field(z, BOTH), product, zero_sum=True)
