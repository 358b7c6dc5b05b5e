"""Steps of restarted GDA-AM. It follows `linalg.anderson.UpdatedQR`, which gives the reasons."""

import math
from typing import NamedTuple

import numpy as np
import torch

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
from common.linalg.anderson import LARGE_WEIGHT, LONGEST_REACH, ROUNDING, STALL
from common.methods._gdaam import GDAAM
from common.methods._method import State

EPS = float(np.finfo(float).eps)
_VECTORS = ("point", "residual", "left")


class _Table(NamedTuple):
    moves: Array
    changes: Array
    triangle: Array
    point: Array
    residual: Array
    left: Array
    projection: Array  # these two are room to work in
    weights: Array


def take(method: GDAAM, game: Matrices, z: Array, state: State, steps: int) -> int:
    vectors = {key: state[key].numpy().copy() if key in state else 0 * z for key in _VECTORS}
    projection, weights = np.zeros((2, method.table_size))
    rows = state["moves"].numpy(), state["changes"].numpy(), state["triangle"]
    table = _Table(*rows, **vectors, projection=projection, weights=weights)
    rule = (pair(method.lr), method.alternating, method.damping, method.carry)
    count, carried, begun = state["count"], state.get("carried", 0), "point" in state
    scale, settled = float(state["scale"]), state["scale_settled"]

    taken, count, carried, begun, scale, settled = _run(
        game, z, table, *rule, count, carried, begun, scale, settled, steps
    )
    state.update({key: torch.from_numpy(vector) for key, vector in vectors.items()})
    state.update(count=count, carried=carried, scale=scale, scale_settled=settled)
    if not begun:
        del state["point"], state["residual"]
    if not carried:
        del state["carried"]
    return taken


@kernel
def _run(
    game: Matrices,
    z: Array,
    table: _Table,
    lr: tuple[float, float],
    alternating: bool,
    damping: float,
    carry: int,
    count: int,
    carried: int,
    begun: bool,
    scale: float,
    settled: bool,
    steps: int,
) -> tuple[int, int, int, bool, float, bool]:
    residual, following, rows = np.empty_like(z), np.empty_like(z), len(table.moves)
    for step in range(steps):
        gda_move(game, z, (scale * lr[0], scale * lr[1]), alternating, residual)
        factor = 1.0
        if begun:
            subtract(table.changes[count], residual, table.residual)
            subtract(table.moves[count], z, table.point)
            if not settled:
                factor, settled = _resize(table.moves[count], table.changes[count], residual), True
        else:
            if carried:
                add(table.changes[rows - carried], 1.0, residual)
            assign(table.point, 1.0, z)
            assign(table.residual, 1.0, residual)
        if begun and factor == 1:
            count, ended = _mix(table, z, residual, count, rows - carried, damping, following)
            if ended:
                fresh, carried = rows - carried, min(carry, max(0, 1 + count - rows + carried))
                if carried:
                    _carry_over(table, count, fresh, carried)
                count, begun, settled = 0, False, carried > 0
        else:
            begun, scale = True, scale * factor
            rescale(table.residual, factor)
            assign(following, 1.0, table.point)
            add(following, damping, table.residual)
        if not finite(following):
            return step, count, carried, begun, scale, settled
        assign(z, 1.0, following)
    return steps, count, carried, begun, scale, settled


@kernel
def _resize(move: Array, change: Array, residual: Array) -> float:
    """The factor for a first step that is too short or too long, and otherwise 1."""
    factor, limit = length(move) / length(change), EPS ** (1 / 3)
    measurable = length(change) > ROUNDING * EPS * length(residual) and 0 < factor < math.inf
    return factor if measurable and not limit < factor < 1 / limit else 1.0


@kernel
def _mix(
    table: _Table, z: Array, residual: Array, count: int, fresh: int, damping: float, out: Array
) -> tuple[int, bool]:
    """Write the next point. Return the rows in use, and whether the cycle has ended."""
    newest = table.changes[count]
    pivot, accepted = _offer_row(table, count, residual)
    gain = dot(newest, table.left if count else table.residual)
    count += accepted
    assign(table.point, 1.0, z)
    assign(table.residual, 1.0, residual)
    assign(out, 1.0, z)
    if count == 0 or not math.isfinite(pivot):
        add(out, damping if math.isfinite(pivot) else 1.0, residual)
        return 0, not math.isfinite(pivot)
    while accepted and fresh <= count < len(table.moves):
        accepted = _offer_row(table, count, residual)[1]
        count += accepted

    dots(table.projection, table.changes, count, residual)
    back_substitute(table.weights, table.triangle, count, table.projection)
    add_rows(out, -1.0, table.weights, table.moves, count)
    if count >= fresh or not accepted:
        return count, True
    assign(table.left, 1.0, residual)
    add_rows(table.left, -1.0, table.projection, table.changes, count)
    largest, left_norm = LARGE_WEIGHT, length(table.left)
    for k in range(count):
        largest = max(largest, abs(table.weights[k]))
    reach = damping * min(largest / LARGE_WEIGHT, LONGEST_REACH)
    if abs(gain) < STALL * left_norm:
        add(out, reach * left_norm, newest)
    else:
        add(out, reach, table.left)
    return count, False


@kernel
def _offer_row(table: _Table, count: int, residual: Array) -> tuple[float, bool]:
    newest, first, second = table.changes[count], table.weights[:count], table.projection[:count]
    for parts in (first, second):
        dots(parts, table.changes, count, newest)
        add_rows(newest, -1.0, parts, table.changes, count)
    add(first, 1.0, second)
    pivot = length(newest)
    rescale(newest, 1 / max(pivot, 1e-300))
    floor = EPS**0.75 * length(first) if count else ROUNDING * EPS * length(residual)
    accepted = floor < pivot < math.inf
    if accepted:
        for k in range(count):
            table.triangle[k, count] = first[k]
        table.triangle[count, count] = pivot
    return pivot, accepted


@kernel
def _carry_over(table: _Table, count: int, fresh: int, carried: int) -> None:
    moves, changes = np.zeros((carried, len(table.left))), np.zeros((carried, len(table.left)))
    mixture, in_basis = np.zeros(count), np.zeros(count)
    for k in range(carried):
        for row in range(count):
            mixture[row] = row == fresh - 1 + k or (k == 0 and row < fresh)
        for row in range(count):
            in_basis[row] = dot(table.triangle[row, :count], mixture)
        add_rows(changes[k], 1.0, in_basis, table.changes, count)
        if k == 0:
            add(changes[k], -1.0, table.residual)
            add(mixture, -1.0, table.weights)
        add_rows(moves[k], 1.0, mixture, table.moves, count)
    for k in range(carried):
        assign(table.moves[k - carried], 1.0, moves[k])
        assign(table.changes[k - carried], 1.0, changes[k])
