"""The loop around an update rule: stopping, status and history."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common._run import History, Run, Status
from common._state import export_state, import_state, structure
from common._steps import Stepper
from common.games._game import Game, Shapes, require_game
from common.games._oracle import Oracle
from common.linalg.vectors import norm, to_host
from common.methods._method import Method, require_method

__all__ = ["solve"]

Measure = Callable[[Tensor, Tensor], Any]

# A run has diverged once both its iterate and its gradient have grown this much.
_BLOW_UP = 1e12


def solve(
    game: Game,
    method: Method,
    x0: Any,
    y0: Any,
    max_steps: int = 10_000,
    tol: float = 1e-8,
    *,
    max_evaluations: int | None = None,
    measure: Measure | None = None,
    target: float | None = None,
    check_every: int = 1,
    keep_iterates: bool = False,
    state: dict[str, Any] | None = None,
) -> Run:
    """Run `method` on `game` from (x0, y0).

    Args:
        x0, y0: Numbers, lists, arrays or tensors; never modified. Floats keep their type and
            device, and anything else becomes float64.
        tol: Converged when the norm of both players' gradients is at most this. Under constraints
            the projected residual z - project(z - gradient) takes their place. With `tol=0` and no
            `target`, only overflow ends a run early.
        max_evaluations: Take no further step once this many are spent; the status is `max_steps`.
            The stopping test's own gradients are not counted.
        measure: A function of (x, y) to record in the history, such as a distance.
        target: Also converged when `measure` is at most this.
        check_every: Test and record only every so many steps, and the last.
        keep_iterates: Record x and y in the history.
        state: An earlier run's `state`, to go on from its `x` and `y`.
    """
    require_game(game)
    require_method(method)
    _checks.count("max_steps", max_steps, minimum=0)
    _checks.count("check_every", check_every)
    budget = math.inf
    if max_evaluations is not None:
        budget = _checks.count("max_evaluations", max_evaluations, minimum=0)
    oracle, z, shapes = game._bind(x0, y0)
    watch = _Watch(oracle, shapes, tol, measure, target, keep_iterates)
    if oracle.constrained and not method._honours_constraints():
        raise ValueError(
            f"method {method} cannot honour project_x or project_y; "
            "Extragradient, Optimistic and GDA can, without adaptive="
        )
    layout = structure(method) | {"sizes": [oracle.size_x, oracle.size_y]}

    with torch.no_grad():
        if state is None:
            z = oracle.project(z)
            memory = method.init(oracle, z)
        else:
            memory = import_state("state", state, layout, z)
        stepper = Stepper(method, oracle, memory, check_every, max_steps)
        steps, status = 0, watch.check(z, 0)
        while status is None and steps < max_steps and oracle.evaluations < budget:
            z, taken, overflowed = stepper.take(z, min(check_every, max_steps - steps), budget)
            steps += taken
            if overflowed:
                status = Status.DIVERGED
            elif steps % check_every == 0:
                status = watch.check(z, steps)
        if steps % check_every:
            status = watch.check(z, steps) or status

    x, y = (part.clone() for part in shapes.unflatten(z))
    status = status or Status.MAX_STEPS
    return Run(
        x, y, status, steps, oracle.evaluations, watch.history(), export_state(memory, layout)
    )


def _one_number(measured: Any) -> float:
    try:
        return float(measured)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"measure must return one real number, got {measured!r}") from error


class _Watch:
    """Records iterates and says when to stop."""

    def __init__(
        self,
        oracle: Oracle,
        shapes: Shapes,
        tol: float,
        measure: Measure | None,
        target: float | None,
        keep_iterates: bool,
    ) -> None:
        if measure is not None:
            _checks.function("measure", measure)
        elif target is not None:
            raise ValueError("target needs a measure to compare it with")
        self._tol = _checks.number("tol", tol, _checks.NON_NEGATIVE)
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
        length = norm(residual)
        if not 1e-15 < length < math.inf and 0 < (peak := residual.abs().max().item()) < math.inf:
            length = peak * norm(residual / peak)  # the squares left the range of floats
        seconds = time.perf_counter() - self._started
        self._rows.append((step, oracle.evaluations, oracle.inner_iterations, seconds, length))
        if self._iterates is not None:
            self._iterates.append(z)
        if self._measure is not None:
            self._measures.append(_one_number(self._measure(*self._shapes.unflatten(z))))
        if step == 0 and (self._tol > 0 or self._target is not None):
            self._gradient_limit = _BLOW_UP * length
            self._size_limit = _BLOW_UP * max(1.0, norm(z))

        if not length < math.inf or (length > self._gradient_limit and norm(z) > self._size_limit):
            return Status.DIVERGED
        if length <= self._tol and self._tol > 0:
            return Status.CONVERGED
        if self._target is not None and self._measures[-1] <= self._target:
            return Status.CONVERGED
        return None

    def history(self) -> History:
        step, evaluations, inner, seconds, lengths = map(np.array, zip(*self._rows, strict=True))
        measures = None if self._measure is None else np.array(self._measures)
        x = y = None
        if self._iterates is not None:
            path, size = to_host(torch.stack(self._iterates)), self._oracle.size_x
            x = path[:, :size].reshape(-1, *self._shapes.x)
            y = path[:, size:].reshape(-1, *self._shapes.y)
        return History(step, evaluations, inner, seconds, lengths, measures, x, y)
