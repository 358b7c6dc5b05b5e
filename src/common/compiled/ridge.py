"""Steps of GDA-AM with a ridge or a sliding window, as `linalg.anderson.NormalEquations`."""

from typing import NamedTuple

import numpy as np
import torch

from common.compiled.anderson import EPS, resize
from common.compiled.matrix import Matrices, gda_move
from common.compiled.vectors import (
    Array,
    add,
    add_rows,
    assign,
    back_substitute,
    dot,
    dots,
    finite,
    kernel,
    length,
    rescale,
    subtract,
)
from common.games._oracle import pair
from common.linalg.anderson import FIRM_RIDGE, STALL
from common.methods._gdaam import GDAAM
from common.methods._method import State


class _Table(NamedTuple):
    moves: Array
    changes: Array
    point: Array
    residual: Array
    gram: Array
    rhs: Array
    sizes: Array


def take(method: GDAAM, game: Matrices, z: Array, state: State, steps: int) -> int:
    vectors = {key: state[key].numpy().copy() for key in ("point", "residual")}
    rows = state["moves"].numpy(), state["changes"].numpy()
    table = _Table(*rows, **vectors, gram=state["gram"], rhs=state["rhs"], sizes=state["sizes"])
    rule = (pair(method.lr), method.alternating, method.damping, method.ridge, method.restart)
    before = state["count"], float(state["scale"]), state["scale_settled"]
    taken, count, scale, settled = _run(game, z, table, *rule, *before, steps)
    state.update({key: torch.from_numpy(vector) for key, vector in vectors.items()})
    state.update(count=count, scale=scale, scale_settled=settled)
    return taken


@kernel
def _run(
    game: Matrices,
    z: Array,
    table: _Table,
    lr: tuple[float, float],
    alternating: bool,
    damping: float,
    ridge: float,
    restart: bool,
    count: int,
    scale: float,
    settled: bool,
    steps: int,
) -> tuple[int, int, float, bool]:
    residual, move, rows = np.empty_like(z), np.empty_like(z), len(table.moves)
    weights, factor = np.empty(rows), np.empty((rows, rows))
    for step in range(steps):
        gda_move(game, z, (scale * lr[0], scale * lr[1]), alternating, residual)
        row, used = count % rows, min(count + 1, rows)
        subtract(table.changes[row], residual, table.residual)
        subtract(table.moves[row], z, table.point)
        resized = 1.0 if settled else resize(table.moves[row], table.changes[row], residual)
        scale, settled = scale * resized, True
        if resized != 1:
            rescale(table.residual, resized)
            assign(move, damping, table.residual)
        else:
            _add_row(table, row, used, residual, damping)
            _solve(table, used, ridge, factor, weights)
            assign(move, damping, residual)
            add_rows(move, -1.0, weights, table.moves, used)
            if ridge < FIRM_RIDGE:
                left = dot(residual, residual) - 2 * dot(weights[:used], table.rhs)
                for k in range(used):
                    left += weights[k] * dot(weights[:used], table.gram[k])
                if length(move) < STALL * damping * max(left, 0.0) ** 0.5:
                    assign(move, damping, residual)
            count = 0 if restart and used == rows else count + 1
            assign(table.point, 1.0, z)
            assign(table.residual, 1.0, residual)
        add(move, 1.0, table.point)
        if not finite(move):
            return step, count, scale, settled
        assign(z, 1.0, move)
    return steps, count, scale, settled


@kernel
def _add_row(table: _Table, row: int, used: int, residual: Array, damping: float) -> None:
    table.sizes[row] = dot(table.moves[row], table.moves[row])
    add(table.moves[row], damping, table.changes[row])
    dots(table.gram[row], table.changes, used, table.changes[row])
    for k in range(used):
        table.gram[k, row] = table.gram[row, k]
    dots(table.rhs, table.changes, used, residual)


@kernel
def _solve(table: _Table, used: int, ridge: float, factor: Array, weights: Array) -> None:
    """By Cholesky's factorisation; zero weights if it fails."""
    penalty = 0.0
    for i in range(used):
        penalty += ridge * (table.sizes[i] + table.gram[i, i])
    for i in range(used):
        # L is kept below the diagonal and L' above it, so that both are read along rows.
        for j in range(i):
            entry = (table.gram[i, j] - dot(factor[i, :j], factor[j])) / factor[j, j]
            factor[i, j] = factor[j, i] = entry
        diagonal = (table.gram[i, i] + penalty) or 1.0
        pivot = diagonal * (1 + 4 * used * EPS) - dot(factor[i, :i], factor[i])
        if not 0 < pivot < np.inf:
            weights[:] = 0
            return
        factor[i, i] = pivot**0.5
        weights[i] = (table.rhs[i] - dot(factor[i, :i], weights)) / factor[i, i]
    back_substitute(weights, factor, used, weights)
