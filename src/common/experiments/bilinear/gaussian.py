"""The GDA-AM paper's games: Gaussian A scaled to norm 1, and Gaussian b, c and start."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import eigvalsh_tridiagonal
from torch import Tensor

from common import games
from common.games._game import Game, Shapes
from common.games._oracle import DenseGame, Linearization, Oracle, Player

TARGET = 1e-5  # the paper's stopping distance


class Problem(NamedTuple):
    game: Game
    x0: np.ndarray
    y0: np.ndarray
    solution: np.ndarray  # x and y together


def dense_game(size: int, seed: int) -> tuple[games.Bilinear, np.ndarray, np.ndarray]:
    """The game as the paper draws it, and its start."""
    rng = np.random.default_rng(seed)
    A, (b, c, x0, y0) = rng.standard_normal((size, size)), rng.standard_normal((4, size))
    return games.Bilinear(A / np.linalg.norm(A, 2), b, c), x0, y0


@lru_cache(maxsize=32)
def singular_values(size: int, seed: int) -> np.ndarray:
    """Those of a Gaussian matrix scaled to norm 1, ascending, without forming the matrix.

    Householder reflections turn a Gaussian matrix into a bidiagonal one with chi-distributed
    entries (Dumitriu and Edelman, "Matrix Models for Beta Ensembles").
    """
    freedoms = np.arange(2 * size, 1, -1) // 2  # n, n-1, n-1, ..., 1, 1
    entries = np.sqrt(np.random.default_rng([seed, size]).chisquare(freedoms))
    values = eigvalsh_tridiagonal(np.zeros(2 * size), entries, lapack_driver="sterf")[size:]
    return values / values[-1]


def median_seed(size: int, count: int, first: int = 0) -> int:
    """Of `count` games, the one of median condition number; of two, the easier."""
    seeds = range(first, first + count)
    return sorted(seeds, key=lambda seed: singular_values(size, seed)[0])[count // 2]


def problem(size: int, seed: int, dense: bool = False) -> Problem:
    """A game in the singular basis of its A, or else the same game turned at random."""
    sigma, rng = singular_values(size, seed), np.random.default_rng(seed)
    b, c, x0, y0 = rng.standard_normal((4, size))
    if not dense:
        return Problem(_Diagonal(sigma, b, c), x0, y0, np.r_[-c / sigma, -b / sigma])
    U, V = np.linalg.qr(rng.standard_normal((2, size, size))).Q
    game = games.Bilinear(U * sigma @ V.T, U @ b, V @ c)
    return Problem(game, U @ x0, V @ y0, np.r_[U @ (-c / sigma), V @ (-b / sigma)])


class _Diagonal(Game):
    """x' diag(sigma) y + b'x + c'y, on which a step costs O(n)."""

    def __init__(self, sigma: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
        super().__init__(None, None)
        self._terms = DenseGame(torch.from_numpy(sigma), torch.from_numpy(np.r_[b, -c]), {})

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        return _DiagonalOracle(self._terms)


class _DiagonalOracle(Oracle):
    def __init__(self, terms: DenseGame) -> None:
        super().__init__(len(terms.A), len(terms.A))
        self._terms = terms

    def _dense(self) -> DenseGame:
        return self._terms

    def _field(self, z: Tensor, player: Player) -> Tensor:
        (x, y), (sigma, offset, _) = self.split(z), self._terms
        return self.part(torch.cat((sigma * y, -sigma * x)).add_(offset), player)

    def _linearize(self, z: Tensor) -> Linearization:
        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            (x, y), sigma = self.split(self.replace(z * 0, columns, vector)), self._terms.A
            return self.part(torch.cat((sigma * y, sigma * x)), rows)

        return Linearization(self, self._field(z, Player.BOTH), product, zero_sum=True)
