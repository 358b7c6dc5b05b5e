"""The steps that `solve` takes between two stopping tests."""

import math
import time
from typing import Any

from torch import Tensor

from common import _checks
from common.games._oracle import Oracle
from common.methods._method import Method, State


class Stepper:
    """`stride` is the usual number of steps between tests, and `most` the most in all."""

    def __init__(
        self, method: Method, oracle: Oracle, state: State, stride: int, most: int
    ) -> None:
        self._method, self._oracle, self._state = method, oracle, state
        self._started = False

    def take(
        self, z: Tensor, count: int, budget: float, deadline: float = math.inf
    ) -> tuple[Tensor, int, bool]:
        """The last finite iterate, the steps to it, and whether the next one overflowed.

        It stops short of `count` once `budget` evaluations are spent or `perf_counter` passes
        `deadline`.
        """
        for taken in range(count):
            if self._oracle.evaluations >= budget or time.perf_counter() > deadline:
                return z, taken, False
            following = self._method.step(self._oracle, z, self._state)
            if not self._started:
                _require_iterate(self._method, following, z)
                self._started = True
            if not _checks.all_finite(following):
                return z, taken, True
            z = following
        return z, count, False


def _require_iterate(method: Method, following: Any, z: Tensor) -> None:
    if not isinstance(following, Tensor) or following.shape != z.shape:
        raise TypeError(f"{type(method).__name__}.step must return a tensor shaped like z")
