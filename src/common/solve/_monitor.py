"""Recording a run, and saying when it stops."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common.games._game import Shapes
from common.games._oracle import Oracle
from common.linalg.vectors import norm, safe_norm, to_host
from common.solve._run import History, Status
from common.solve._stopping import DEFAULT_TOL, StoppingTest

Measure = Callable[[Any, Any], Any]

# A run has diverged once both its iterate and its gradient have grown this much.
_BLOW_UP = 1e12


def _one_number(measured: Any) -> float:
    try:
        return float(measured)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"measure must return one real number, got {measured!r}") from error


class Monitor:
    """Records iterates and says when to stop."""

    def __init__(
        self,
        oracle: Oracle,
        z: Tensor,
        shapes: Shapes,
        tol: float | None,
        measure: Measure | None,
        target: float | None,
        keep_iterates: bool,
        eager: bool,
    ) -> None:
        if measure is not None:
            _checks.function("measure", measure)
        elif target is not None:
            raise ValueError("target needs a measure to compare it with")
        self._solved = StoppingTest(oracle, z, eager) if tol is None else None
        self._tol = _checks.number("tol", DEFAULT_TOL if tol is None else tol, _checks.NON_NEGATIVE)
        self._target = None if target is None else _checks.number("target", target)
        self._oracle, self._shapes, self._measure = oracle, shapes, measure
        self._rows: list[tuple[int, int, int, float, float]] = []
        self._measures: list[float] = []
        self._iterates: list[Tensor] | None = [] if keep_iterates else None
        self._gradient_limit = self._size_limit = math.inf
        self._started = time.perf_counter()

    def check(self, z: Tensor, step: int) -> Status | None:
        oracle = self._oracle
        residual = oracle._residual(z)
        length = safe_norm(residual)
        seconds = time.perf_counter() - self._started
        self._rows.append((step, oracle.evaluations, oracle.inner_iterations, seconds, length))
        if self._iterates is not None:
            self._iterates.append(z)
        if self._measure is not None:
            self._measures.append(_one_number(self._measure(*self._shapes.unflatten(z.clone()))))
        if step == 0 and (self._tol > 0 or self._target is not None):
            self._gradient_limit = _BLOW_UP * length
            self._size_limit = _BLOW_UP * max(1.0, norm(z))

        if not length < math.inf or (length > self._gradient_limit and norm(z) > self._size_limit):
            return Status.DIVERGED
        if self._solved(z, residual, length) if self._solved else 0 < self._tol >= length:
            return Status.CONVERGED
        return Status.CONVERGED if self.on_target else None

    @property
    def on_target(self) -> bool:
        return self._target is not None and self._measures[-1] <= self._target

    @property
    def blurred(self) -> bool:
        return self._solved is not None and self._solved.blurred

    def history(self) -> History:
        step, evaluations, inner, seconds, lengths = map(np.array, zip(*self._rows, strict=True))
        measures = None if self._measure is None else np.array(self._measures)
        x = y = None
        if self._iterates is not None:
            x, y = self._shapes.unflatten(to_host(torch.stack(self._iterates)))
        return History(step, evaluations, inner, seconds, lengths, measures, x, y)
