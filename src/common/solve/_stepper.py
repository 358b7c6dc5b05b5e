"""The steps that `solve` takes between two stopping tests."""

import math
import time
from typing import Any

import torch
from torch import Tensor

from common import _checks, compiled
from common.games._oracle import Oracle
from common.methods._method import Method, State

# Loading a kernel takes half a second, and it gains little between stopping tests closer than this.
_LEAST_STRIDE = 100


class Stepper:
    """`stride` is the usual number of steps between tests, and `most` the most in all."""

    def __init__(
        self, method: Method, oracle: Oracle, state: State, stride: int, most: int
    ) -> None:
        self._method, self._oracle, self._state = method, oracle, state
        self._worth_compiling = min(stride, most) >= _LEAST_STRIDE
        self._kernel: compiled.Kernel | None = None
        self._cost: int | None = None  # the evaluations of the first step

    def take(
        self, z: Tensor, count: int, budget: float, deadline: float = math.inf
    ) -> tuple[Tensor, int, bool]:
        """The last finite iterate, the steps to it, and whether the next one overflowed.

        It stops short of `count` once `budget` evaluations are spent or `perf_counter` passes
        `deadline`.
        """
        taken, overflowed = 0, False
        while taken < count and not overflowed:
            if self._oracle.evaluations >= budget or time.perf_counter() > deadline:
                break
            z, steps, overflowed = self._several(z, count - taken, budget)
            taken += steps
        return z, taken, overflowed

    def _several(self, z: Tensor, count: int, budget: float) -> tuple[Tensor, int, bool]:
        oracle = self._oracle
        if self._kernel is None or self._cost is None:
            following = self._portable(z)
            return (following, 1, False) if _checks.all_finite(following) else (z, 0, True)
        affordable = (budget - oracle.evaluations) / self._cost
        count = math.ceil(min(count, affordable, self._kernel.most_at_once))
        moved = z.numpy().copy()
        taken = self._kernel.take(moved, self._state, count)
        oracle.evaluations += self._cost * min(taken + 1, count)
        return torch.from_numpy(moved), taken, taken < count

    def _portable(self, z: Tensor) -> Tensor:
        before = self._oracle.evaluations
        following = self._method.step(self._oracle, z, self._state)
        if self._cost is None:
            _require_iterate(self._method, following, z)
            self._cost = self._oracle.evaluations - before
            if self._worth_compiling:
                self._kernel = compiled.kernel_for(self._method, self._oracle, z)
        return following


def _require_iterate(method: Method, following: Any, z: Tensor) -> None:
    if not isinstance(following, Tensor) or following.shape != z.shape:
        raise TypeError(f"{type(method).__name__}.step must return a tensor shaped like z")
