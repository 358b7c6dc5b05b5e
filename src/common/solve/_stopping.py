"""The default stopping test, which gives the same answer in any units."""

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import BOTH, Oracle
from common.linalg.vectors import epsilon, from_host, safe_norm

DEFAULT_TOL = 1e-8
_SHARE = 1e-6


class StoppingTest:
    """The residual is at most 1e-8, and each player's is a millionth of that player's scale.

    The scale is the first residual that the player has had, or the size of the terms that cancel
    in its gradient. Entries that are rounding error beside those terms count as zero.

    Sizing the terms takes two gradients. Unless `eager`, that waits until the residual has fallen.
    """

    def __init__(self, oracle: Oracle, eager: bool) -> None:
        self._eager = eager
        self._oracle, self._checks, self._longest = oracle, 0, 0.0
        self._firsts, self._forces, self._sizes = np.zeros((3, 2))
        self._terms: Tensor | None = None

    def __call__(self, z: Tensor, residual: Tensor, length: float) -> bool:
        self._checks += 1
        due = self._checks.bit_count() == 1  # ever more seldom, so that a step stays cheap
        self._longest = max(self._longest, length)
        near = length <= max(DEFAULT_TOL, epsilon(z) ** 0.5 * self._longest)
        if not (due or near):
            return False
        field = self._oracle._peeked[1] if self._oracle._peeked else residual
        if due:
            self._terms = None
            self._forces = np.maximum(self._forces, self._by_player(field))
            self._sizes = np.maximum(self._sizes, self._by_player(z))
        even = self._even_residual(z, field) if self._oracle.constrained else field
        lengths = self._by_player(even)
        # Later residuals may be inflated by the other player's units. Rounding counts as none.
        fresh = (self._firsts == 0) & (lengths > 4 * epsilon(z) * lengths.max())
        self._firsts = np.where(fresh, lengths, self._firsts)
        if length <= DEFAULT_TOL and (lengths <= _SHARE * self._firsts).all():
            return True
        if not (near or (self._eager and (self._checks == 1 or self._oracle.constrained))):
            return False
        # Terms from an earlier point can only say no.
        if (
            self._terms is not None
            and length > DEFAULT_TOL
            and not self._within(self._terms, even, length)
        ):
            return False
        self._terms = self._terms_at(z, field)
        return self._within(self._terms, even, length)

    def _within(self, terms: Tensor, residual: Tensor, length: float) -> bool:
        parts = self._oracle.split(terms)
        floors = torch.cat([part + 1e-3 * safe_norm(part) / len(part) ** 0.5 for part in parts])
        real = self._by_player(residual * (residual.abs() > epsilon(terms) ** 0.8 * floors))
        small = length <= DEFAULT_TOL or np.hypot(*real) <= DEFAULT_TOL
        scales = np.maximum(self._firsts, self._by_player(terms))
        return bool(small and (real <= _SHARE * scales).all())

    def _by_player(self, vector: Tensor) -> np.ndarray:
        return np.array([safe_norm(part) for part in self._oracle.split(vector)])

    def _even_residual(self, z: Tensor, field: Tensor) -> Tensor:
        """The projected residual at step sizes that make the gradient as long as the point."""
        x, y = np.where(self._sizes, self._sizes, 1) / np.where(self._forces, self._forces, 1)
        moved = z - self._oracle.scale((float(x), float(y)), field)
        feasible = self._oracle.project(moved)
        return field.where(moved == feasible, self._oracle.scale((1 / x, 1 / y), z - feasible))

    def _terms_at(self, z: Tensor, field: Tensor) -> Tensor:
        """How much each entry of the field changes, for a relative change of 1 in the variables."""
        width, random, terms = epsilon(z) ** 0.25, np.random.default_rng(0), field.abs()
        oracle = self._oracle
        for _ in range(2):
            nudged = z * (1 + width * from_host(random.uniform(-1, 1, len(z)), z))
            # A game that samples its field keeps none, and has an exact residual to ask.
            there = oracle._field(nudged, BOTH) if oracle._peeked else oracle._residual(nudged)
            change = (there - field).nan_to_num(0, 0, 0)
            terms = terms.maximum(change.abs() / width)
        return terms
