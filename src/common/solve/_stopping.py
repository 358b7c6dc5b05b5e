"""The default stopping test, which gives the same answer in any units."""

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import Oracle
from common.games._residual import EvenResidual, Scales, by_player, typical_by_player
from common.linalg.vectors import epsilon, safe_norm, without_outliers

DEFAULT_TOL = 1e-8
_SHARE = 1e-6


class StoppingTest:
    """The residual is at most 1e-8, and each player's is a millionth of that player's scale.

    The scale is the first residual that the player has had, or the size of the terms that cancel
    in it, outliers apart. Entries that are rounding error beside their terms count as zero.

    Sizing the terms takes gradients. Unless `eager`, that waits until the residual has fallen.
    """

    def __init__(self, oracle: Oracle, z: Tensor, eager: bool) -> None:
        self._oracle, self._eager, self._even = oracle, eager, EvenResidual(oracle, z)
        self._checks, self._longest, self._firsts = 0, 0.0, np.zeros(2)
        self._peaks: Tensor | None = None
        self._scales: Scales | None = None
        #: Whether a point has passed, but only because rounding hides the game.
        self.blurred = False

    def __call__(self, z: Tensor, residual: Tensor, length: float) -> bool:
        oracle = self._oracle
        self._checks += 1
        due = self._checks.bit_count() == 1  # ever more seldom, so that a step stays cheap
        self._longest = max(self._longest, length)
        near = length <= max(DEFAULT_TOL, epsilon(z) ** 0.5 * self._longest)
        if not (due or near):
            return False
        field = oracle._peeked[1] if oracle._peeked else residual
        if due:
            self._even.include(z)
        even = self._even.at(z, field)
        lengths = by_player(oracle, even)
        if due:
            self._scales = None
            self._peaks = even.abs() if self._peaks is None else self._peaks.maximum(even.abs())
        # Later residuals may be inflated by the other player's units. Rounding counts as none.
        if (fresh := (self._firsts == 0) & (lengths > 4 * epsilon(z) * lengths.max())).any():
            # A projection can spread one outlier of the field over all of the residual.
            typical = np.minimum(*(typical_by_player(oracle, v) for v in (even, field)))
            self._firsts = np.where(fresh, typical, self._firsts)
        fallen = length <= DEFAULT_TOL and (lengths <= _SHARE * self._firsts).all()
        if fallen and not oracle.constrained:
            return True
        if not (near or (self._eager and (self._checks == 1 or oracle.constrained))):
            return False
        # Scales from an earlier point can only say no.
        if self._scales and length > DEFAULT_TOL and not self._within(self._scales, even, length):
            return False
        self._scales = self._even.scales(z, field)
        if not self._within(self._scales, even, length):
            return False
        self.blurred = self._even.is_blurred(z, field, self._scales)
        return not self.blurred

    def _within(self, scales: Scales, residual: Tensor, length: float) -> bool:
        assert self._peaks is not None
        parts = (self._oracle.split(v) for v in (scales.rounding, scales.free, self._peaks))
        floors = torch.cat([_rounding_error(*part) for part in zip(*parts, strict=True)])
        real = by_player(self._oracle, residual * (residual.abs() > floors))
        small = length <= DEFAULT_TOL or np.hypot(*real) <= DEFAULT_TOL
        return bool(small and (real <= _SHARE * np.maximum(self._firsts, scales.felt)).all())


def _rounding_error(own: Tensor, free: Tensor, peaks: Tensor) -> Tensor:
    """An entry whose own terms vanish still inherits some of the other free entries' errors.

    From an outlier it inherits no more than its own largest value would have had.
    """
    others = 1e-3 * own * free / len(own) ** 0.5
    usual = safe_norm(without_outliers(others))
    return own + (usual + epsilon(own) ** 0.8 * peaks).clamp(max=safe_norm(others))
