"""The leading modes of a large game, and the small game that they span.

A method that takes turns does not keep to the span of some eigenvectors. So the small game is the
large one restricted to their x-parts and, separately, to their y-parts.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common.diagnose._quadratic import Quadratic
from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y
from common.linalg.vectors import Operator, epsilon, from_host, norm, to_host

_TOLERANCE = 1e-4  # of an eigenvector's residual, beside its eigenvalue


class Search(NamedTuple):
    k: int
    max_products: int


@dataclass(frozen=True)
class Modes:
    """The small game, with its Jacobian's eigenvalues by falling modulus and their unit vectors.

    That Jacobian has each player's rows multiplied by its share of the step size, in `balance`.
    """

    game: Quadratic
    values: np.ndarray
    vectors: np.ndarray
    found: np.ndarray  # which were asked for, and are also the large game's
    balance: tuple[float, float]
    k: int
    size: int  # of the large game
    products: int
    converged: bool
    scaled: bool  # whether a player's coordinates have step sizes that differ
    held: int  # how many coordinates do not move
    noise: float  # the relative error of rounding
    gradient_norm: float

    @property
    def radius(self) -> float:
        return float(abs(self.values[self.found]).max())

    @property
    def complete(self) -> bool:
        return bool(self.found.sum() == self.size)

    @property
    def moving(self) -> np.ndarray:
        """Those found, but for flat directions, which no method changes."""
        return self.found & (abs(self.values) > self.noise * self.radius)

    @property
    def repelling(self) -> np.ndarray:
        """Those too far to the left for looking ahead to bring back.

        Extragradient holds -a + bi from about lr = 2a / b² on, and the largest mode bounds lr.
        """
        return self.moving & (self.values.real * self.radius < -0.15 * abs(self.values) ** 2)


def leading_modes(
    oracle: Oracle,
    local: Linearization,
    weights: Tensor,
    search: Search,
    lr: tuple[float, float] = (1.0, 1.0),
    decay: Tensor | None = None,
) -> Modes:
    """`weights` multiply each coordinate's step size, and `lr` each player's."""
    from scipy.optimize import linear_sum_assignment

    # In the variables z / root the weights are all 1, and a zero-sum game is still zero-sum.
    root, balance, size = weights.sqrt(), (lr[0] / max(lr), lr[1] / max(lr)), len(weights)
    products = 0

    def counted(product: Tensor) -> Tensor:
        nonlocal products
        products += 1
        if not _checks.all_finite(product):
            raise FloatingPointError("the game's second derivatives are not finite at this point")
        return root * product

    def jacobian(vector: Tensor) -> Tensor:
        return oracle.scale(balance, counted(local.jacobian(root * vector)))

    def hessian(loss: Player, vector: Tensor) -> Tensor:
        return counted(local.hessian(loss, BOTH, BOTH, root * vector))

    values, converged = None, True
    if size <= 2 * search.k + 2:  # the small game would be no smaller
        parts = [np.eye(oracle.size_x), np.eye(oracle.size_y)]
    else:
        values, vectors, converged = _arnoldi(jacobian, root, search)
        parts = [_basis(part, values) for part in np.split(vectors, [oracle.size_x])]
        del vectors
    bases = {player: from_host(part, root) for player, part in zip((X, Y), parts, strict=True)}
    losses = (X,) if local.zero_sum else (X, Y)
    hessians = {loss: _restricted(oracle, bases, partial(hessian, loss)) for loss in losses}
    size_x = len(bases[X])
    decays = None if decay is None else _restricted(oracle, bases, decay.mul)
    game = Quadratic(size_x, hessians, decays)

    small = game.jacobians[..., 0].numpy()
    every, vectors = np.linalg.eig(small * np.repeat(balance, (size_x, len(bases[Y])))[:, None])
    order = np.lexsort((-every.imag, -abs(every)))
    every, vectors = every[order].astype(complex), vectors[:, order]
    nearest = (
        slice(search.k)
        if values is None
        else linear_sum_assignment(abs(values[:, None] - every))[1]
    )
    found = np.isin(every, every[nearest]) | np.isin(every, every[nearest].conj())
    moves = [part[part > 0] for part in oracle.split(weights)]
    return Modes(
        game,
        every,
        vectors,
        found,
        balance,
        k=search.k,
        size=size,
        products=products,
        converged=converged,
        scaled=any(bool((part != 1).any()) for part in moves),
        held=size - sum(map(len, moves)),
        noise=float(np.clip(10 * epsilon(root), 1e-9, 1e-4)),
        gradient_norm=norm(local.field * (weights > 0)),
    )


def _arnoldi(
    jacobian: Operator, like: Tensor, search: Search
) -> tuple[np.ndarray, np.ndarray, bool]:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    k, size = search.k, len(like)
    dtype = torch.promote_types(like.dtype, torch.float32)

    def product(vector: np.ndarray) -> np.ndarray:
        return jacobian(from_host(vector, like)).to("cpu", dtype).numpy()

    # A first product takes the start out of the flat directions.
    start = product(np.random.default_rng(0).standard_normal(size))
    if not (scale := abs(start).max()):
        return np.zeros(k), np.eye(size, k), True
    width = min(size, max(2 * k + 4, 20))
    operator = LinearOperator((size, size), lambda v: product(v) / scale, dtype=start.dtype)
    start /= scale
    restarts = max(1, (search.max_products - width) // (width - k))
    try:
        values, vectors = eigs(operator, k, ncv=width, v0=start, tol=_TOLERANCE, maxiter=restarts)
    except ArpackNoConvergence as stopped:
        if len(stopped.eigenvalues) == 0:
            raise RuntimeError(
                f"Arnoldi's method has not converged to any eigenvalue within max_products="
                f"{search.max_products}: raise it, or raise k if many are alike in size"
            ) from None
        return scale * stopped.eigenvalues, stopped.eigenvectors, False
    return scale * values, vectors, True


def _basis(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the real and imaginary parts of the columns."""
    from scipy.linalg import svd

    columns = zip(vectors.T, values, strict=True)
    own = [(v, value) for v, value in columns if value.imag >= 0 or value.conj() not in values]
    rows = np.array([v.real for v, _ in own] + [v.imag for v, value in own if value.imag])
    directions, lengths, _ = svd(rows.T, full_matrices=False, overwrite_a=True)
    return directions.T[: max(1, (lengths > 10 * np.finfo(rows.dtype).eps).sum())]


def _restricted(oracle: Oracle, bases: dict[Player, Tensor], operator: Operator) -> Tensor:
    """A symmetric operator's matrix in the bases, as a stack of one."""
    origin, columns = bases[X].new_zeros(oracle.size_x + oracle.size_y), []
    for player, basis in bases.items():
        for row in basis:
            image = operator(oracle.replace(origin, player, row))
            columns.append(to_host(torch.cat([bases[p] @ oracle.part(image, p) for p in bases])))
    matrix = torch.from_numpy(np.array(columns))
    return (matrix + matrix.T)[..., None] / 2
