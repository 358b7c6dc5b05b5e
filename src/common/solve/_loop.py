"""The loop around an update rule: stopping, status and history."""

import math
import time
import warnings
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common._classify import PointKind, kind_of
from common._state import export_state, import_state, structure
from common.games import Bilinear
from common.games._game import Game, require_game, shaped
from common.games._oracle import Oracle
from common.games._residual import blurred_message
from common.methods import Auto
from common.methods._method import Method, require_method
from common.solve._monitor import Measure, Monitor
from common.solve._run import Run, Status
from common.solve._stepper import Stepper


def solve(
    game: Game,
    method: Method,
    x0: Any,
    y0: Any,
    max_steps: int = 10_000,
    tol: float | None = None,
    *,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    measure: Measure | None = None,
    target: float | None = None,
    check_every: int = 1,
    keep_iterates: bool = False,
    state: dict[str, Any] | None = None,
) -> Run:
    """Run `method` on `game` from (x0, y0).

    Args:
        game: One of those in `games`.
        method: One of those in `methods`, or your own.
        x0, y0: Numbers, lists, arrays, tensors, or dicts of them; never modified. Floats keep their
            type and device, and anything else becomes float64.
        max_steps: The most steps to take.
        tol: Converged when the norm of both players' gradients is at most this. Under constraints
            the projected residual z - project(z - gradient) takes their place. With `tol=0` and no
            `target`, only overflow ends a run early. The default is 1e-8 and also a millionth of
            each player's own scale, or else rounding error, so that it holds in any units.
        max_evaluations: Take no further step once this many are spent; the status is `max_steps`.
            The stopping test's own gradients are not counted.
        max_seconds: The same for time.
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
    deadline = math.inf
    if max_seconds not in (None, math.inf):
        allowed = _checks.number("max_seconds", max_seconds, _checks.NON_NEGATIVE)
        deadline = time.perf_counter() + allowed
    oracle, z, shapes = game._bind(x0, y0)
    oracle._deadline = deadline
    automatic = isinstance(method._core(), Auto)
    monitor = Monitor(oracle, z, shapes, tol, measure, target, keep_iterates, eager=automatic)
    if oracle.constrained and not method._honours_constraints(oracle._projections):
        raise ValueError(
            f"method {method} cannot honour project_x or project_y; "
            "Auto, Extragradient, Optimistic and GDA can, without adaptive= for that player"
        )
    layout = structure(method) | {"sizes": [oracle.size_x, oracle.size_y]}

    with torch.no_grad():
        if state is None:
            z = oracle.project(z)
            memory = method.init(oracle, z)
        else:
            memory = import_state("state", state, layout, z)
        stepper = Stepper(method, oracle, memory, check_every, max_steps)
        steps, status = 0, monitor.check(z, 0)
        while status is None and steps < max_steps and oracle.evaluations < budget:
            z, taken, overflowed = stepper.take(
                z, min(check_every, max_steps - steps), budget, deadline
            )
            if not (taken or overflowed):
                break
            steps += taken
            if overflowed:
                status = Status.DIVERGED
            elif steps % check_every == 0:
                status = monitor.check(z, steps)
        if steps % check_every:
            status = monitor.check(z, steps) or status

    x, y = (
        shaped(part.clone(), shape) for part, shape in zip(oracle.split(z), shapes, strict=True)
    )
    state = export_state(memory, layout)
    run = Run(x, y, status or Status.MAX_STEPS, steps, oracle.evaluations, monitor.history(), state)
    stationary = status is Status.CONVERGED and not monitor.on_target
    if stationary:
        oracle._verify(z)
    if stationary and automatic and not isinstance(game, Bilinear):
        _warn_of_a_wrong_point(oracle, z, tol)
    if status is None and monitor.blurred:
        warnings.warn(blurred_message(z), RuntimeWarning, stacklevel=2)
    return run


def _warn_of_a_wrong_point(oracle: Oracle, z: Tensor, tol: float | None) -> None:
    """A brief look: it may miss a wrong point, but it does not accuse a right one."""
    with torch.no_grad():
        kind = kind_of(oracle, z, tol, iterations=30)
    if kind is PointKind.NEITHER:
        problem = "which is no local minimax: a player would rather leave it"
    elif kind is PointKind.NOT_STATIONARY and tol is None:
        problem = "where the gradient is small only because the game is flat"
    else:
        return
    message = f"Auto stopped at a point that classify calls {kind.value!r}, {problem}"
    warnings.warn(f"{message}. Try another start.", RuntimeWarning, stacklevel=3)
