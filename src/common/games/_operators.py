"""Matrix games whose matrices are sparse, or known only by their products. None is made dense."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y

Product = Callable[[Tensor], Tensor]


def is_operator(value: Any) -> bool:
    if isinstance(value, Tensor):
        return value.layout is not torch.strided
    sparse, linalg = (sys.modules.get(f"scipy.sparse{name}") for name in ("", ".linalg"))
    return bool(sparse and sparse.issparse(value)) or bool(
        linalg and isinstance(value, linalg.LinearOperator)
    )


def checked(name: str, matrix: Any) -> Any:
    """A real, finite operator with quick products."""
    if isinstance(matrix, Tensor):
        matrix = matrix.detach().to_sparse_coo().coalesce()
        entries = matrix.values().numpy(force=True)
    elif hasattr(matrix, "tocsr"):
        entries = (matrix := matrix.tocsr()).data
    else:
        try:
            entries = matrix.rmatvec(np.ones(matrix.shape[0]))
        except NotImplementedError:
            raise TypeError(f"{name} is a LinearOperator without rmatvec, its transpose") from None
    if len(matrix.shape) != 2 or not min(matrix.shape):
        raise ValueError(f"{name} must be a matrix, got shape {tuple(matrix.shape)}")
    if np.iscomplexobj(entries):
        raise TypeError(f"{name} must be real, got {matrix.dtype}")
    if not np.isfinite(entries).all():
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity")
    return matrix


def products(matrix: Any, like: Tensor) -> tuple[Product, Product]:
    """With the matrix and with its transpose."""
    if not isinstance(matrix, Tensor):
        return partial(_through_numpy, matrix), partial(_through_numpy, matrix.T)
    matrix = matrix.to(like)
    if not matrix.is_sparse:
        return matrix.mv, matrix.T.mv
    with warnings.catch_warnings(action="ignore"):  # torch calls the format a beta
        return matrix.to_sparse_csr().mv, matrix.t().coalesce().to_sparse_csr().mv


def _through_numpy(matrix: Any, vector: Tensor) -> Tensor:
    # An operator may work in place on its argument, or answer in a buffer of its own.
    product = matrix @ vector.numpy(force=True).copy()
    return torch.from_numpy(np.array(product).ravel()).to(vector)


class OperatorOracle(Oracle):
    """x'Ay + x'Bx - y'Cy + b'x + c'y, where `own` has those of B and C that there are."""

    _is_quadratic = True

    def __init__(self, A: Any, own: dict[Player, Any], b: Tensor, c: Tensor, like: Tensor) -> None:
        super().__init__(*A.shape)
        self._coupling = dict(zip((X, Y), products(A, like), strict=True))
        self._own = {player: products(matrix, like) for player, matrix in own.items()}
        self._offset = torch.cat((b.to(like), -c.to(like)))

    def _linear(self, parts: dict[Player, Tensor], player: Player) -> Tensor:
        """The player's rows of the Hessian of f, times a vector whose missing parts are zero."""
        if player is BOTH:
            return torch.cat((self._linear(parts, X), self._linear(parts, Y)))
        other = Y if player is X else X
        total = self._coupling[player](parts[other]) if other in parts else 0 * parts[player]
        for product in self._own.get(player, ()) if player in parts else ():
            total = total.add(product(parts[player]), alpha=1 if player is X else -1)
        return total

    def _parts(self, vector: Tensor, player: Player) -> dict[Player, Tensor]:
        return {p: self.part(vector, p) for p in (X, Y)} if player is BOTH else {player: vector}

    def _field(self, z: Tensor, player: Player) -> Tensor:
        slopes = self.scale((1, -1), self._linear(self._parts(z, BOTH), player), player)
        return slopes.add_(self.part(self._offset, player))

    def _linearize(self, z: Tensor) -> Linearization:
        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            return self._linear(self._parts(vector, columns), rows)

        return Linearization(self, self._field(z, BOTH), product, zero_sum=True)
