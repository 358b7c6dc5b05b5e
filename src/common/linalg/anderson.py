"""Anderson mixing of a fixed-point iteration w <- w + f(w).

A table holds differences of recent points, dW, and of their residuals, dF. A step finds the
weights gamma that make `f - dF gamma` shortest and moves to

    (w - dW gamma) + damping * (f - dF gamma).

The table's rows are the paper's columns. Everything that changes lives in a plain dict, so that it
can be saved. See Walker and Ni, "Anderson Acceleration for Fixed-Point Iterations".
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.linalg import lapack
from torch import Tensor

from common import _checks
from common.linalg.memory import require_memory
from common.linalg.vectors import epsilon, from_host, norm, orthogonalise, to_host

Table = dict[str, Any]

# A step counts as a stall when its useful part is below this share of the residual.
_STALL = 1e-2
# From this ridge on the weights are small and well determined, and need no safeguards.
_FIRM_RIDGE = 1e-3
_LARGE_WEIGHT = 30.0
_LONGEST_REACH = 1e3


@dataclass(frozen=True)
class Mixing(ABC):
    table_size: int
    restart: bool
    ridge: float
    damping: float

    def new_table(self, like: Tensor) -> Table:
        rows = self.table_size
        purpose = f"table_size={self.table_size} for {len(like):,} variables"
        size = 2 * rows * len(like) * like.element_size() + 8 * rows * rows
        require_memory(size, like.device, purpose)
        return {
            "moves": like.new_zeros(rows, len(like)),
            "changes": like.new_zeros(rows, len(like)),
            "count": 0,
            "scale": 1.0,
            "scale_settled": self.ridge >= _FIRM_RIDGE,
        } | self._small_arrays(len(like))

    def step(self, table: Table, point: Tensor, residual: Tensor) -> Tensor:
        """The next point. `point` and `residual` are kept, so the caller must not change them."""
        if table["scale"] != 1:
            residual = residual * table["scale"]
        if "point" not in table:
            following = torch.add(point, residual, alpha=self.damping)
        elif not table["scale_settled"] and self._rescale(table, point, residual):
            return torch.add(table["point"], table["residual"], alpha=self.damping)
        else:
            following, keep = self._mix(table, point, residual)
            if not keep:
                del table["point"], table["residual"]
                table.update(count=0, scale_settled=False)
                return following
        table.update(point=point, residual=residual)
        return following

    def _rescale(self, table: Table, point: Tensor, residual: Tensor) -> bool:
        """Resize a first step so short or so long that rounding would swamp the table.

        On a linear problem the result of mixing does not depend on the length of the steps.
        """
        table["scale_settled"] = True
        move, change = norm(point - table["point"]), norm(residual - table["residual"])
        if move == 0 or _is_rounding(change, residual):
            return False
        factor, limit = move / change, epsilon(point) ** (1 / 3)
        if limit < factor < 1 / limit or not 0 < factor < math.inf:
            return False
        table.update(scale=table["scale"] * factor, residual=table["residual"] * factor)
        return True

    @abstractmethod
    def _small_arrays(self, dimension: int) -> Table: ...

    @abstractmethod
    def _mix(self, table: Table, point: Tensor, residual: Tensor) -> tuple[Tensor, bool]:
        """Add a row; return the next point and whether the cycle goes on."""


def mixing(table_size: int, restart: bool, ridge: float, damping: float) -> Mixing:
    restart = _checks.flag("restart", restart)
    ridge = _checks.number("ridge", ridge, _checks.NON_NEGATIVE)
    damping = _checks.number("damping", damping, _checks.POSITIVE)
    kind = _UpdatedQR if restart and ridge == 0 else _NormalEquations
    return kind(_checks.count("table_size", table_size), restart, ridge, damping)


def _is_rounding(change: float, residual: Tensor) -> bool:
    return change <= 4 * epsilon(residual) * norm(residual)


class _UpdatedQR(Mixing):
    """Restarted, with dF = QR updated a column at a time. `changes` holds Q.

    A cycle ends on the point of least residual, without the last plain step. On a linear problem
    that is exactly restarted GMRES, whatever the step size.
    """

    def _small_arrays(self, dimension: int) -> Table:
        return {"triangle": np.zeros((min(dimension, self.table_size), self.table_size))}

    def _mix(self, table: Table, point: Tensor, residual: Tensor) -> tuple[Tensor, bool]:
        count, triangle = table["count"], table["triangle"]
        rank = min(count, len(point))
        newest = torch.sub(residual, table["residual"], out=table["changes"][count])
        above = orthogonalise(newest, table["changes"][:rank])
        pivot = norm(newest)
        if count == 0 and _is_rounding(pivot, residual):  # a repeated residual teaches nothing
            return torch.add(point, residual, alpha=self.damping), True
        if not math.isfinite(pivot):
            return point + residual, False
        complete = rank == len(point)  # Q spans everything, and R grows wider only
        accepted = complete or pivot > epsilon(point) ** 0.75 * (above @ above) ** 0.5
        if accepted:
            torch.sub(point, table["point"], out=table["moves"][count])
            triangle[:rank, count] = above
            if not complete:
                newest.div_(pivot)
                triangle[rank, rank], rank = pivot, rank + 1
            table["count"] = count = count + 1

        basis = table["changes"][:rank]
        projection = torch.mv(basis, residual)
        if complete:  # many weights fit exactly; the shortest extrapolate least
            weights = np.linalg.lstsq(triangle[:, :count], to_host(projection))[0]
        else:
            weights = lapack.dtrtrs(triangle[:rank, :rank], to_host(projection))[0]
        best = torch.addmv(point, table["moves"][:count].T, from_host(weights, point), alpha=-1)
        if not accepted or count == self.table_size:
            return best, False
        if rank == len(point):
            return best, True

        left = torch.addmv(residual, basis.T, projection, alpha=-1)
        length = norm(left)
        # Large weights magnify rounding errors, which then feed on themselves and grow
        # geometrically. A longer step stops that, and spans the same Krylov space.
        reach = self.damping * min(max(1.0, np.abs(weights).max() / _LARGE_WEIGHT), _LONGEST_REACH)
        # What the newest column explains of the last step's leftover residual.
        gain = torch.dot(newest, table["left" if count > 1 else "residual"]).item()
        if abs(gain) < _STALL * length:
            # The residual has not moved, so a step along it would repeat the last one. The newest
            # column points to the same Krylov space and is new.
            following = best.add_(newest, alpha=reach * length)
        else:
            following = best.add_(left, alpha=reach)
        table["left"] = left
        return following, True


class _NormalEquations(Mixing):
    """With a ridge or a sliding window. `moves` holds dW + damping * dF.

    Each row of the two tables is read once a step.
    """

    def _small_arrays(self, dimension: int) -> Table:
        rows = self.table_size
        return {"gram": np.zeros((rows, rows)), "rhs": np.zeros(rows), "sizes": np.zeros(rows)}

    def _mix(self, table: Table, point: Tensor, residual: Tensor) -> tuple[Tensor, bool]:
        used = self._add_row(table, point, residual)
        gram, rhs = table["gram"][:used, :used], table["rhs"][:used]
        penalty = self.ridge * (table["sizes"][:used].sum() + gram.trace())
        if used > len(point):  # many weights fit exactly; the shortest extrapolate least
            penalty = max(penalty, 10 * epsilon(point) * gram.trace())
        weights = _least_squares(gram, rhs, penalty, epsilon(point))
        following = torch.add(point, residual, alpha=self.damping)
        following.addmv_(table["moves"][:used].T, from_host(weights, point), alpha=-1)
        if self.ridge < _FIRM_RIDGE:
            left_squared = norm(residual) ** 2 - weights @ (2 * rhs - gram @ weights)
            if norm(following - point) < _STALL * self.damping * max(left_squared, 0) ** 0.5:
                # The same point again would add an empty row; a plain step adds a new one.
                torch.add(point, residual, alpha=self.damping, out=following)
        if self.restart and used == self.table_size:
            table["count"] = 0
        return following, True

    def _add_row(self, table: Table, point: Tensor, residual: Tensor) -> int:
        row = table["count"] % self.table_size
        table["count"] += 1
        used = min(table["count"], self.table_size)
        changes = table["changes"][:used]
        change = torch.sub(residual, table["residual"], out=changes[row])
        move = torch.sub(point, table["point"], out=table["moves"][row])
        table["sizes"][row] = norm(move) ** 2
        move.add_(change, alpha=self.damping)
        products = to_host(torch.mv(changes, change))
        table["gram"][row, :used] = table["gram"][:used, row] = products
        rhs = table["rhs"] = table["rhs"].copy()
        if self.ridge < _FIRM_RIDGE:
            rhs[:used] = to_host(torch.mv(changes, residual))
        else:  # dF'f grows by dF'(change), which saves a second read at the price of some drift
            rhs[:used] += products
            rhs[row] = torch.dot(change, residual).item()
        return used


def _least_squares(gram: np.ndarray, rhs: np.ndarray, penalty: float, eps: float) -> np.ndarray:
    """Solve (gram + penalty I) weights = rhs; zero weights, a plain step, if that fails."""
    lengths = np.sqrt(gram.diagonal() + penalty)
    if not np.isfinite(lengths).all():
        return np.zeros(len(rhs))
    lengths[lengths == 0] = 1
    scaled = gram / lengths / lengths[:, None]
    # A shift at the level of rounding keeps dependent rows from making the system singular.
    np.fill_diagonal(scaled, 1 + 4 * len(rhs) * eps)
    _, weights, failed = lapack.dposv(scaled, rhs / lengths)
    return np.zeros(len(rhs)) if failed else weights / lengths
