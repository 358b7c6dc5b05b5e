"""`Auto` without constraints: linearised proximal point steps.

    (J + diag(s + s_x, s + s_y)) d = -F(z),    z <- z + d

A step whose gradient the model mispredicts is tried again with a larger s; a model that is exact
gives a Newton step. s_x and s_y are zero unless a player's curvature has the wrong sign for a local
minimax. Then they push away from the stationary point that Newton's method would run to. MINRES
solves the system in a zero-sum game, and restarted GMRES otherwise.

Built from Monteiro and Svaiter, "Iteration-Complexity of a Newton Proximal Extragradient Method for
Monotone Variational Inequalities and Inclusion Problems" (the step and its error test), and
Chinchilla, Yang and Hespanha, "Newton and Interior-Point Methods for (Constrained)
Nonconvex-Nonconcave Minmax Optimization with Stability and Instability Guarantees" (shifts by
curvature). It departs from both, so their guarantees do not carry over.
"""

import math
from functools import partial

import torch
from torch import Tensor

from common.games._curvature import curvature_after_response, own_curvature
from common.games._oracle import BOTH, Linearization, Oracle, X, Y
from common.linalg.krylov import Solution, gmres, minres
from common.linalg.lanczos import least_eigenvalue
from common.linalg.vectors import Operator, epsilon, norm
from common.methods._auto.units import InUnits, equilibrate, row_lengths, scaled_jacobian
from common.methods._method import State

_ATTEMPTS = 30
_CURVATURE_ITERATIONS = 20
_LOOSEST_SOLVE = 1e-2
_UNEVEN_ROWS, _UNEVEN_PLAYERS = 1e2, 1e4
_PATIENCE = 6  # steps between looks at the units
_STEADY = math.log(30)


def step(game: Oracle, z: Tensor, state: State) -> Tensor:
    local = game.linearize(z)
    if "steps" in state and _is_review_due(game, local, z, state):  # older states have no count
        _review_units(game, local, z, state)
    if "units" not in state:
        return _proximal_step(game, local, z, state)
    scaled, units = InUnits(game, state["units"]), state["units"]
    following = units * _proximal_step(scaled, scaled.seen(local), z / units, state)
    game.inner_iterations += scaled.inner_iterations
    return following


def _is_review_due(game: Oracle, local: Linearization, z: Tensor, state: State) -> bool:
    """Before the long solve of a linear game, after a solve that gave up, and at a stall."""
    steps = state["steps"] = state["steps"] + 1
    if steps == 1:
        state["start_sizes"] = [norm(part) for part in game.split(z)]
    stalled = False
    if steps % _PATIENCE == 1:
        before, state["earlier_norm"] = state.get("earlier_norm", math.inf), norm(local.field)
        stalled = state["earlier_norm"] > before / 10
    return stalled or state.pop("laboured", False) or (steps == 2 and state.get("linear", False))


def _review_units(game: Oracle, local: Linearization, z: Tensor, state: State) -> None:
    """Change the units if those in use are far from even, which one product tells."""
    units = state.get("units", torch.ones_like(z))
    lengths = row_lengths(scaled_jacobian(local), units, probes=1, seed=0)
    if not (lengths.isfinite().all() and lengths.any()):
        return
    # One product puts some rows near zero by chance, so the shortest quarter does not count.
    typical = [part[part > 0] for part in game.split(lengths)]
    least = min(part.kthvalue(len(part) // 4 + 1).values.item() for part in typical if len(part))
    sizes = [norm(part) for part in game.split(z / units)]
    if "units" not in state:  # a player may be passing through 0
        sizes = [*map(max, sizes, state["start_sizes"])]
    balance = sizes[0] / sizes[1] if min(sizes) > 0 else 1.0
    lopsided = not 1 / _UNEVEN_PLAYERS < balance < _UNEVEN_PLAYERS
    uneven = lengths.max().item() > _UNEVEN_ROWS * least
    if not state.get("linear"):
        # Bad units stay as they are. Saturation, or a player that tends to 0, drifts.
        earlier, state["rows"] = state.get("rows"), lengths
        before, state["balance"] = state.get("balance", math.inf), balance
        drift = math.inf if earlier is None else (lengths / earlier).log().nan_to_num(0).abs().max()
        uneven, lopsided = (
            uneven and drift < _STEADY,
            lopsided and abs(math.log(before / balance)) < _STEADY,
        )
    if not (lopsided or uneven):
        return
    if lopsided:  # a coupling is as even in any units whose product is the same
        units = game.scale((balance**0.5, balance**-0.5), units)
    units = equilibrate(game, scaled_jacobian(local), units, (X, Y), probes=4)
    state["units"] = units.log2().round().exp2()
    for key in ("shift", "tol", "convex", "rows", "balance"):
        state.pop(key, None)


def _proximal_step(game: Oracle, local: Linearization, z: Tensor, state: State) -> Tensor:
    size = norm(local.field)
    if size == 0:
        return z
    slope = norm(local.jacobian(local.field / size))
    if not math.isfinite(slope):
        return z * math.nan
    rounding = epsilon(z) * (slope * norm(z) + size)
    trusted = shift = state.get("shift", max(slope, size / max(1.0, norm(z))))
    tol = state.get("tol", _LOOSEST_SOLVE)
    if state.get("linear"):
        # One long solve, since a second would have to build its Krylov space again.
        shift, tol = epsilon(z) * max(slope, shift), epsilon(z) ** 0.7

    for _ in range(_ATTEMPTS):
        known = state.get("linear") and state.get("convex")  # a linear game's curvature is constant
        shifts = (shift, shift) if known else _safe_shifts(game, local, shift)
        state["convex"] = "steps" in state and shifts == (shift, shift)
        move, iterations, *_ = _solve(game, local, shifts, min(max(tol, rounding / size), 0.5))
        game.inner_iterations += iterations
        state["laboured"] = iterations >= _most_iterations(z)
        predicted = local.field + local.jacobian(move)
        try:
            surprise = norm(game.field(z + move) - predicted)
        except FloatingPointError:  # how a training loop's closure reports NaN
            surprise = math.nan
        # Shares of the predicted gradient and of its predicted fall.
        allowed = 0.2 * norm(predicted) + 0.5 * abs(size - norm(predicted)) + 10 * rounding
        if surprise <= allowed:
            break
        shift, tol = max(4 * shift, math.sqrt(shift * trusted)), _LOOSEST_SOLVE
        local, state["linear"] = game.linearize(z), False
    else:
        state["shift"] = shift
        return z

    # The surprise grows as the square of the step; aim at half of what is allowed.
    factor = max(math.sqrt(2 * surprise / allowed), 0.1)
    noise = 10 * (rounding + epsilon(z) * slope * norm(move))
    state.update(
        shift=max(shift * factor, epsilon(z) * slope, epsilon(z) * size / max(1.0, norm(z))),
        tol=min(0.1 * surprise / size, _LOOSEST_SOLVE),
        linear=state.get("linear", True) and surprise <= noise,
    )
    return z + move


def _safe_shifts(game: Oracle, local: Linearization, shift: float) -> tuple[float, float]:
    """Shifts under which the local game has y at a maximum, and x at a minimum given that."""

    def least(operator: Operator, like: Tensor) -> float:
        return least_eigenvalue(operator, like, max_iterations=_CURVATURE_ITERATIONS, tol=0.1).value

    x, y = game.split(local.field)
    least_x, least_y = least(own_curvature(local, X), x), least(own_curvature(local, Y), y)
    if least_y < -shift and least_x < 0:
        # Strong coupling could hold both at their worst, so slow x down until y gets away.
        coupling = -least(lambda v: -local.hessian(X, Y, X, local.response(X, v)), y)
        least_x = min(least_x, coupling / least_y)
    elif least_x < 0 and least_y > shift and local.zero_sum:
        # y is firmly at a maximum, so its response may make up for x's own curvature.
        after_response = curvature_after_response(local, shift, 1e-4, _CURVATURE_ITERATIONS)
        least_x = max(least_x, least(after_response, x))
    return shift + 2 * max(-least_x, 0.0), shift + 2 * max(-least_y, 0.0)


def _solve(game: Oracle, local: Linearization, shifts: tuple[float, float], tol: float) -> Solution:
    # With y's rows negated, a zero-sum game's system is symmetric.
    signs = (1, -1) if local.zero_sum else (1, 1)
    diagonal = game.scale(signs, game.scale(shifts, torch.ones_like(local.field)))
    product = partial(local.hessian, X, BOTH, BOTH) if local.zero_sum else local.jacobian
    return (minres if local.zero_sum else gmres)(
        lambda vector: torch.addcmul(product(vector), diagonal, vector),
        -game.scale(signs, local.field),
        tol=tol,
        max_iterations=_most_iterations(diagonal),
        deadline=game._deadline,
    )


def _most_iterations(z: Tensor) -> int:
    return min(100 + 5 * len(z), 100_000)
