"""The leading modes of a large game, and the small game that they span.

A method that takes turns does not keep to the span of some eigenvectors. So the small game is the
large one restricted to their x-parts and, separately, to their y-parts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common.diagnose._jacobian import Jacobian
from common.diagnose._quadratic import Quadratic
from common.games._oracle import Oracle, Player, X, Y, pair
from common.linalg.vectors import Operator, from_host, norm, to_host
from common.optim.probe import Probe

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
    remark: str  # on where the products came from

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


def leading_modes(probe: Probe, jacobian: Jacobian, weights: Tensor, search: Search) -> Modes:
    """`weights` multiply each coordinate's step size."""
    from scipy.optimize import linear_sum_assignment

    oracle, lr = probe.oracle, pair((probe.method and probe.method._lr()) or 1.0)
    # In the variables z / root the weights are all 1, and a zero-sum game is still zero-sum.
    root, balance, size = weights.sqrt(), (lr[0] / max(lr), lr[1] / max(lr)), len(weights)
    products, noise = 0, min(jacobian.noise, 1e-4)

    def times(vector: Tensor) -> Tensor:
        nonlocal products
        products += 1
        if not _checks.all_finite(product := jacobian.times(root * vector)):
            raise FloatingPointError("the game's second derivatives are not finite at this point")
        return root * product

    values, converged = None, True
    if size <= 2 * search.k + 2:  # the small game would be no smaller
        parts = [np.eye(oracle.size_x), np.eye(oracle.size_y)]
    else:
        values, vectors, converged = _arnoldi(
            lambda vector: oracle.scale(balance, times(vector)), root, search
        )
        parts = [_basis(part, values) for part in np.split(vectors, [oracle.size_x])]
        del vectors
    bases = {player: from_host(part, root) for player, part in zip((X, Y), parts, strict=True)}
    size_x = len(bases[X])
    decay = None if probe.decay is None else _restricted(oracle, bases, probe.decay.mul)
    game = Quadratic.of(size_x, _restricted(oracle, bases, times), decay, jacobian.noise)

    small = game.jacobians[..., 0].numpy() * np.repeat(balance, (size_x, len(bases[Y])))[:, None]
    every, vectors = _eigenpairs(small, noise)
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
        noise=max(noise, 1e-9),
        gradient_norm=norm(jacobian.field * (weights > 0)),
        remark=jacobian.remark,
    )


def _eigenpairs(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """By falling modulus, with each eigenvalue that rounding has split put together again.

    An error of 1e-16 splits a defective eigenvalue by 1e-8 or far more, which would pass for a
    rotation or a repelling mode. The mean of the pieces is accurate. Two values are pieces of one
    if, to within the error, a point between them is an eigenvalue too.
    """
    from scipy.linalg import matrix_balance
    from scipy.sparse.csgraph import connected_components

    values, vectors = np.linalg.eig(matrix)
    values, even = values.astype(complex), matrix_balance(matrix, permute=False)[0]
    error, distances = noise * np.linalg.norm(even, 2), abs(values[:, None] - values)
    joined = distances <= error
    for index, neighbours in enumerate(distances.argsort()):
        for other in neighbours[~joined[index, neighbours]]:
            between = values[index] + 0.382 * (values[other] - values[index])
            if np.linalg.norm(even - between * np.eye(len(even)), -2) > error:
                break
            joined[index, other] = True
    labels = connected_components(joined, directed=False)[1]
    means = np.array([values[labels == label].mean() for label in labels])
    real, imaginary = (np.where(abs(part) > error, part, 0) for part in (means.real, means.imag))
    values = real + 1j * imaginary
    order = np.lexsort((-values.imag, -abs(values)))
    return values[order], vectors[:, order]


def _arnoldi(
    jacobian: Operator, like: Tensor, search: Search
) -> tuple[np.ndarray, np.ndarray, bool]:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    k, size = search.k, len(like)

    def product(vector: np.ndarray) -> np.ndarray:
        return jacobian(from_host(vector, like)).cpu().numpy()

    # Products with the Jacobian remove the start's parts in the Jordan chains of eigenvalue 0.
    start = np.random.default_rng(0).standard_normal(size)
    for attempt in range(search.max_products + 1):
        if not (scale := abs(image := product(start)).max()):
            return np.zeros(1), start[:, None], True
        if attempt and np.count_nonzero(image) >= np.count_nonzero(start):
            break
        start = image / scale
    width = min(size, max(2 * k + 4, 20))
    operator = LinearOperator((size, size), lambda v: product(v) / scale, dtype=start.dtype)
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
    """An operator's matrix in the bases, as a stack of one."""
    origin, columns = bases[X].new_zeros(oracle.size_x + oracle.size_y), []
    for player, basis in bases.items():
        for row in basis:
            image = operator(oracle.replace(origin, player, row))
            columns.append(to_host(torch.cat([bases[p] @ oracle.part(image, p) for p in bases])))
    return torch.from_numpy(np.array(columns)).T[..., None]
