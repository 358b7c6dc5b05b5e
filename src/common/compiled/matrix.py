"""The field of a matrix game, with one pass over A for both players."""

from typing import NamedTuple, Self

import numpy as np
import torch

from common.compiled.vectors import Array, add, assign, dot, kernel, rescale
from common.games._oracle import DenseGame, X, Y

_SMALL_MATRIX, _BLOCK = 2**18, 2**20  # entries


class Matrices(NamedTuple):
    """A `DenseGame` as arrays. What the game lacks is empty."""

    A: Array
    diagonal: Array  # in place of A
    offset: Array
    curvature_x: Array
    curvature_y: Array
    size_x: int
    threaded: bool  # our loops run on one thread, and on a large matrix BLAS overtakes them

    @classmethod
    def of(cls, game: DenseGame) -> Self:
        A, none = np.ascontiguousarray(game.A), np.empty((0, 0))
        own = [np.ascontiguousarray(game.curvatures.get(player, none)) for player in (X, Y)]
        full, diagonal = (A, np.empty(0)) if A.ndim == 2 else (none, A)
        threaded = full.size > _SMALL_MATRIX and torch.get_num_threads() > 1
        offset = np.ascontiguousarray(game.offset)
        return cls(full, diagonal, offset, own[0], own[1], len(A), threaded)


@kernel
def add_own_terms(game: Matrices, z: Array, out: Array) -> None:
    """Add each player's curvature times its own part of z."""
    size = game.size_x
    for i in range(len(game.curvature_x)):
        out[i] += dot(game.curvature_x[i], z[:size])
    for i in range(len(game.curvature_y)):
        out[size + i] += dot(game.curvature_y[i], z[size:])


@kernel
def add_coupling(game: Matrices, z: Array, lag: float, out: Array) -> None:
    """Add A y to x's part, and then -A'(x + lag * that part) to y's.

    With a `lag`, y answers an x that has already moved, and A is still read only once.
    """
    A, size = game.A, game.size_x
    x, y, for_x, for_y = z[:size], z[size:], out[:size], out[size:]
    for i in range(len(game.diagonal)):
        for_x[i] += game.diagonal[i] * y[i]
        for_y[i] -= game.diagonal[i] * (x[i] + lag * for_x[i])
    if game.threaded:
        rows = max(1, _BLOCK // len(y))
        for k in range(0, size, rows):
            block, part = A[k : k + rows], for_x[k : k + rows]
            add(part, 1.0, block @ y)
            add(for_y, -1.0, (x[k : k + rows] + lag * part) @ block)
        return
    for k in range(0, len(A) - 3, 4):
        r0, r1, r2, r3 = A[k], A[k + 1], A[k + 2], A[k + 3]
        s0, s1, s2, s3 = for_x[k], for_x[k + 1], for_x[k + 2], for_x[k + 3]
        for j in range(len(y)):
            s0 += r0[j] * y[j]
            s1 += r1[j] * y[j]
            s2 += r2[j] * y[j]
            s3 += r3[j] * y[j]
        for_x[k], for_x[k + 1], for_x[k + 2], for_x[k + 3] = s0, s1, s2, s3
        w0, w1 = x[k] + lag * s0, x[k + 1] + lag * s1
        w2, w3 = x[k + 2] + lag * s2, x[k + 3] + lag * s3
        for j in range(len(y)):
            for_y[j] -= w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]
    for k in range(len(A) - len(A) % 4, len(A)):
        for_x[k] += dot(A[k], y)
        add(for_y, -(x[k] + lag * for_x[k]), A[k])


@kernel
def gda_move(
    game: Matrices, z: Array, lr: tuple[float, float], alternating: bool, out: Array
) -> None:
    assign(out, 1.0, game.offset)
    add_own_terms(game, z, out)
    add_coupling(game, z, -lr[0] if alternating else 0.0, out)
    rescale(out[: game.size_x], -lr[0])
    rescale(out[game.size_x :], -lr[1])
