"""How far a point is from stationary, and the scales on which to judge that in any units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import BOTH, Oracle
from common.games._sets import has_fixed_sum
from common.linalg.vectors import epsilon, from_host, random_signs, safe_norm, without_outliers


class Scales(NamedTuple):
    rounding: Tensor  # a bound on the error of each entry of the residual
    felt: np.ndarray  # how each player's residual changes, for a relative change of 1 in z
    free: Tensor  # which entries no bound holds


def by_player(oracle: Oracle, vector: Tensor) -> np.ndarray:
    return np.array([safe_norm(part) for part in oracle.split(vector)])


def typical_by_player(oracle: Oracle, vector: Tensor, factor: float = 1e3) -> np.ndarray:
    return np.array([safe_norm(without_outliers(part, factor)) for part in oracle.split(vector)])


def blurred_message(z: Tensor) -> str:
    return (
        f"the payoffs share a constant so large that {z.dtype} cannot tell an equilibrium from the "
        "points around it. Subtract the constant, or use a wider float type."
    )


class EvenResidual:
    """The projected residual at step sizes that make each player's gradient as long as its size.

    Without constraints it is the field itself.
    """

    def __init__(self, oracle: Oracle, z: Tensor) -> None:
        self._oracle, self.sizes = oracle, np.zeros(2)
        self._fixed_sum = [p for p in oracle._projections if has_fixed_sum(oracle, z, p)]

    def include(self, z: Tensor) -> None:
        """A player's size is the largest that it has had."""
        if self._oracle.constrained:
            self.sizes = np.maximum(self.sizes, typical_by_player(self._oracle, z))

    def at(self, z: Tensor, field: Tensor) -> Tensor:
        if not self._oracle.constrained:
            return field
        return self._projected(z, self.relative(field), self.forces(z, field))

    def relative(self, field: Tensor, zero: Callable[[Tensor], Tensor] = torch.min) -> Tensor:
        """Without the constant that a player on a simplex does not feel."""
        for player in self._fixed_sum:
            part = self._oracle.part(field, player)
            field = self._oracle.replace(field, player, part - zero(part))
        return field

    def forces(self, z: Tensor, field: Tensor) -> np.ndarray:
        """One that a bound absorbs says nothing of scale: it may stem from a limit of 1e20."""
        oracle, field = self._oracle, self.relative(field)
        typical = typical_by_player(oracle, field)
        unheld = by_player(oracle, field * (self._projected(z, field, typical) != 0))
        return np.where(unheld, unheld, typical)

    def _projected(self, z: Tensor, field: Tensor, forces: np.ndarray) -> Tensor:
        oracle = self._oracle
        least = torch.finfo(z.dtype).tiny ** 0.9  # so that the step and its inverse are finite
        x, y = (
            (np.where(forces, forces, 1) / np.where(self.sizes, self.sizes, 1)).clip(least).tolist()
        )
        moved = z - oracle.scale((1 / x, 1 / y), field)
        feasible = oracle.project(moved)
        # Where nothing is cut off, use the field itself: z - (z - field) would round it away.
        return field.where(moved == feasible, oracle.scale((x, y), z - feasible))

    def scales(self, z: Tensor, field: Tensor) -> Scales:
        """It takes two gradients, and under constraints four, which are not counted."""
        oracle, width, random = self._oracle, epsilon(z) ** 0.25, np.random.default_rng(0)
        relative, here = self.relative(field), self.at(z, field)
        terms = felt = torch.zeros_like(z)

        def change(after: Tensor, before: Tensor) -> Tensor:
            return (after - before).nan_to_num(0, 0, 0).abs() / width

        for _ in range(2):
            nudge = width * from_host(random.uniform(-1, 1, len(z)), z)
            terms = terms.maximum(change(self.relative(self._field(z * (1 + nudge))), relative))
            if oracle.constrained:  # outwards, so that the zeros on a simplex stay zeros
                there = oracle.project(z * (1 + width + nudge))
                felt = felt.maximum(change(self.at(there, self._field(there)), here))
        rounding = (
            epsilon(z) ** 0.8 * terms.maximum(relative.abs())
            + 4 * epsilon(z) * (field - relative).abs()
        )
        if not oracle.constrained:
            return Scales(rounding, typical_by_player(oracle, terms), terms > 0)
        # A projection mixes the errors of the entries that it moves.
        free, cut = (felt > 0) | (here != 0), here != relative
        for player in oracle._projections:
            part, mixed = oracle.part(rounding, player), oracle.part(free & cut, player)
            if mixed.any():
                part[mixed] += part[mixed].median()
        return Scales(rounding, typical_by_player(oracle, felt), free)

    def _field(self, z: Tensor) -> Tensor:
        # A game that samples its field keeps none, and has an exact residual to ask.
        oracle = self._oracle
        return oracle._field(z, BOTH) if oracle._peeked else oracle._residual(z)

    def is_blurred(self, z: Tensor, field: Tensor, scales: Scales) -> bool:
        """Whether a constant in the payoffs is so large that rounding hides what is at stake."""
        if not self._fixed_sum:
            return False
        oracle, relative = self._oracle, self.relative(field)
        constants = [part[0].abs().item() for part in oracle.split(field - relative)] * self.sizes
        least = epsilon(field) ** 0.6 * constants.max()
        stakes = np.maximum(scales.felt, typical_by_player(oracle, relative))
        reach_x, reach_y = 10 * self.sizes
        for sign in (1, -1):  # all strategies may just be tied here, so look across the sets
            if (stakes * self.sizes).max() < least:
                move = oracle.scale((sign * reach_x, sign * reach_y), random_signs(z))
                there = self.relative(self._field(oracle.project(z + move)))
                stakes = np.maximum(stakes, typical_by_player(oracle, there))
        return bool(0 < (stakes * self.sizes).max() < least)
