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
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.linalg import lapack
from torch import Tensor

from common import _checks
from common.linalg.buffers import spare
from common.linalg.memory import require_memory
from common.linalg.vectors import epsilon, from_host, length_of, remove_parts, to_host

Table = dict[str, Any]

# A step counts as a stall when its useful part is below this share of the residual.
STALL = 1e-2
# From this ridge on the weights are small and well determined, and need no safeguards.
FIRM_RIDGE = 1e-3
LARGE_WEIGHT = 30.0
LONGEST_REACH = 1e3
# A change of the residual by so many epsilons of its length is rounding.
ROUNDING = 4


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
            "scale_settled": self.ridge >= FIRM_RIDGE,
        } | self._small_arrays(len(like))

    def step(self, table: Table, point: Tensor, residual: Tensor) -> Tensor:
        """The next point. `point` and `residual` are kept, so the caller must not change them."""
        if table["scale"] != 1:
            residual = residual * table["scale"]
        if "point" not in table:
            self._begin(table, residual)
            table.update(point=point, residual=residual)
        elif table["scale_settled"] or not self._rescale(table, point, residual):
            return self._mix(table, point, residual)
        return torch.add(table["point"], table["residual"], alpha=self.damping)

    def empty(self, table: Table) -> None:
        """Forget every row and the last point, so that the next step is a plain one."""
        for key in ("point", "residual", "carried"):
            table.pop(key, None)
        table.update(count=0, scale_settled=self.ridge >= FIRM_RIDGE)

    def _rescale(self, table: Table, point: Tensor, residual: Tensor) -> bool:
        """Resize a first step so short or so long that rounding would swamp the table.

        On a linear problem the result of mixing does not depend on the length of the steps.
        """
        table["scale_settled"] = True
        vectors = (point - table["point"], residual - table["residual"], residual)
        move, change, residual_norm = torch.stack([*map(length_of, vectors)]).tolist()
        if move == 0 or change <= ROUNDING * epsilon(point) * residual_norm:
            return False
        factor, limit = move / change, epsilon(point) ** (1 / 3)
        if limit < factor < 1 / limit or not 0 < factor < math.inf:
            return False
        table.update(scale=table["scale"] * factor, residual=table["residual"] * factor)
        return True

    def _begin(self, table: Table, residual: Tensor) -> None:  # noqa: B027
        """Note the first residual of a cycle."""

    @abstractmethod
    def _small_arrays(self, dimension: int) -> Table: ...

    @abstractmethod
    def _mix(self, table: Table, point: Tensor, residual: Tensor) -> Tensor:
        """Add a row, remember what the next row is measured from, and return the next point."""


def mixing(table_size: int, restart: bool, ridge: float, damping: float, carry: int = 0) -> Mixing:
    table_size = _checks.count("table_size", table_size)
    restart = _checks.flag("restart", restart)
    ridge = _checks.number("ridge", ridge, _checks.NON_NEGATIVE)
    damping = _checks.number("damping", damping, _checks.POSITIVE)
    carry = _checks.count("carry", carry, minimum=0)
    if carry >= table_size:
        raise ValueError(f"carry={carry} leaves no room for new columns in {table_size=}")
    if restart and ridge == 0:
        return UpdatedQR(table_size, restart, ridge, damping, carry)
    if carry:
        raise ValueError(f"carry needs restart=True and ridge=0, got {restart=} and {ridge=}")
    return NormalEquations(table_size, restart, ridge, damping)


class _Fit(NamedTuple):
    """The residual against the table, once a row has been offered to it."""

    accepted: bool
    pivot: float  # the length of what is new in the row
    projection: np.ndarray  # the residual's coordinates in Q
    left: Tensor  # what the table leaves of the residual
    left_norm: float
    gain: float  # what the row explains of the last step's leftover


@dataclass(frozen=True)
class UpdatedQR(Mixing):
    """Restarted, with dF = QR updated a column at a time. `changes` holds Q.

    A cycle ends on the point of least residual, without the last plain step. On a linear problem
    that is exactly restarted GMRES, whatever the step size. With `carry` it is LGMRES: the table's
    last `carried` rows hold the net moves of earlier cycles, newest first, and join in at the end.
    """

    carry: int = 0

    def _small_arrays(self, dimension: int) -> Table:
        return {"triangle": np.zeros((min(dimension, self.table_size), self.table_size))}

    def _begin(self, table: Table, residual: Tensor) -> None:
        if carried := table.get("carried", 0):  # only now is the net move's change known
            table["changes"][-carried] += residual

    def _mix(self, table: Table, point: Tensor, residual: Tensor) -> Tensor:
        row, fresh = table["count"], self.table_size - table.get("carried", 0)
        newest = torch.sub(residual, table["residual"], out=table["changes"][row])
        torch.sub(point, table["point"], out=table["moves"][row])
        fit = self._offer_row(table, residual)
        table.update(point=point, residual=residual, left=fit.left)
        if row == 0 and not fit.accepted and math.isfinite(fit.pivot):
            return torch.add(point, residual, alpha=self.damping)  # it has taught nothing
        if not math.isfinite(fit.pivot):
            self.empty(table)
            return point + residual
        while fit.accepted and fresh <= table["count"] < self.table_size:
            fit = self._offer_row(table, residual)

        count, triangle = table["count"], table["triangle"]
        if count > len(point):  # many weights fit exactly; the shortest extrapolate least
            weights = np.linalg.lstsq(triangle[:, :count], fit.projection)[0]
        else:
            weights = lapack.dtrtrs(triangle[:count, :count], fit.projection[:count])[0]
        best = torch.addmv(point, table["moves"][:count].T, from_host(weights, point), alpha=-1)
        if self.carry and count >= fresh:
            self._carry_over(table, weights, fresh)
        elif count >= fresh or not fit.accepted:
            self.empty(table)
        elif count < len(point):
            # Large weights magnify rounding errors, which then feed on themselves and grow
            # geometrically. A longer step stops that, and spans the same Krylov space.
            reach = min(max(1.0, np.abs(weights).max() / LARGE_WEIGHT), LONGEST_REACH)
            reach *= self.damping
            if abs(fit.gain) < STALL * fit.left_norm:
                # The residual has not moved, so a step along it would repeat the last one. The
                # newest column points to the same Krylov space and is new.
                return best.add_(newest, alpha=reach * fit.left_norm)
            return best.add_(fit.left, alpha=reach)
        return best

    def _offer_row(self, table: Table, residual: Tensor) -> _Fit:
        """Take row `count` into the QR, unless rounding is all that is new in it."""
        count, eps = table["count"], epsilon(residual)
        rank = min(count, len(residual))
        complete = rank == len(residual)  # Q spans everything, and R grows wider only
        # All that the host may need is computed first, so that a device is waited for once.
        newest = table["changes"][count]
        column = remove_parts(newest, table["changes"][:rank])
        size = length_of(newest)
        tiny = torch.finfo(size.dtype).tiny
        newest.div_(size.where(size > tiny, tiny))  # on MPS, `clamp` may take this bound for 0
        basis = table["changes"][: rank + (not complete)]
        parts = torch.mv(basis, residual)
        left = torch.addmv(residual, basis.T, parts, alpha=-1)
        gain = torch.dot(newest, table.get("left", residual) if count else table["residual"])
        numbers = torch.stack((size, length_of(residual), length_of(left), gain.to(size)))
        read = to_host(torch.cat((numbers, column.to(size), parts.to(size))))
        pivot, residual_norm, left_norm, explained = read[:4].tolist()
        above, projection = read[4 : 4 + rank], read[4 + rank :]

        floor = eps**0.75 * (above @ above) ** 0.5 if count else ROUNDING * eps * residual_norm
        accepted = (complete or pivot > floor) and math.isfinite(pivot)
        if accepted:
            table["triangle"][:rank, count] = above
            if not complete:
                table["triangle"][rank, rank] = pivot
            table["count"] = count + 1
        return _Fit(accepted, pivot, projection, left, left_norm, explained)

    def _carry_over(self, table: Table, weights: np.ndarray, fresh: int) -> None:
        """Begin a cycle whose last rows hold this one's net move, and the latest earlier ones."""
        count, residual = table["count"], table["residual"]
        carried = min(self.carry, 1 + count - fresh)
        basis, triangle = table["changes"][: min(count, len(residual))], table["triangle"]
        # Each is a combination of the table's rows. The fresh rows add up to the way so far.
        mixtures = np.eye(count)[fresh - 1 : fresh - 1 + carried]
        mixtures[0, :fresh] = 1
        changes = from_host(mixtures @ triangle[: len(basis), :count].T, basis) @ basis
        changes[0] -= residual  # minus the cycle's first residual; `_begin` adds its last
        mixtures[0] -= weights
        table["moves"][-carried:] = from_host(mixtures, basis) @ table["moves"][:count]
        table["changes"][-carried:] = changes
        self.empty(table)
        table.update(carried=carried, scale_settled=True)


class NormalEquations(Mixing):
    """With a ridge or a sliding window. `moves` holds dW + damping * dF.

    Each row of the two tables is read once a step.
    """

    def _small_arrays(self, dimension: int) -> Table:
        rows = self.table_size
        return {"gram": np.zeros((rows, rows)), "rhs": np.zeros(rows), "sizes": np.zeros(rows)}

    def _mix(self, table: Table, point: Tensor, residual: Tensor) -> Tensor:
        used, residual_squared = self._add_row(table, point, residual)
        gram, rhs = table["gram"][:used, :used], table["rhs"][:used]
        penalty = self.ridge * (table["sizes"][:used].sum() + gram.trace())
        if used > len(point):  # many weights fit exactly; the shortest extrapolate least
            penalty = max(penalty, 10 * epsilon(point) * gram.trace())
        weights = _least_squares(gram, rhs, penalty, epsilon(point))
        following = torch.add(point, residual, alpha=self.damping, out=spare(point))
        following.addmv_(table["moves"][:used].T, from_host(weights, point), alpha=-1)
        if self.ridge < FIRM_RIDGE:
            left_squared = residual_squared - weights @ (2 * rhs - gram @ weights)
            limit = STALL * self.damping * max(left_squared, 0) ** 0.5
            # The same point again would add an empty row; a plain step adds a new one.
            plain = torch.add(point, residual, alpha=self.damping)
            torch.where(length_of(following - point) < limit, plain, following, out=following)
        if self.restart and used == self.table_size:
            table["count"] = 0
        table.update(point=point, residual=residual)
        return following

    def _add_row(self, table: Table, point: Tensor, residual: Tensor) -> tuple[int, float]:
        """The rows in use and, under a slight ridge, the residual's squared norm."""
        row = table["count"] % self.table_size
        table["count"] += 1
        used = min(table["count"], self.table_size)
        changes = table["changes"][:used]
        change = torch.sub(residual, table["residual"], out=changes[row])
        move = torch.sub(point, table["point"], out=table["moves"][row])
        size = length_of(move)[None]
        move.add_(change, alpha=self.damping)
        firm = self.ridge >= FIRM_RIDGE
        fits = torch.dot(change, residual)[None] if firm else torch.mv(changes, residual)
        pieces = (
            size,
            size if firm else length_of(residual)[None],
            torch.mv(changes, change),
            fits,
        )
        read = to_host(torch.cat([piece.to(size) for piece in pieces]))  # one wait for the device
        table["sizes"][row], products = read[0] ** 2, read[2 : 2 + used]
        table["gram"][row, :used] = table["gram"][:used, row] = products
        rhs = table["rhs"] = table["rhs"].copy()
        if firm:  # dF'f grows by dF'(change), which saves a second read at the price of some drift
            rhs[:used] += products
            rhs[row] = read[-1]
        else:
            rhs[:used] = read[2 + used :]
        return used, read[1] ** 2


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
