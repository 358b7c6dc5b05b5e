"""A solver with nothing to tune."""

import math
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from common.games._curvature import curvature_after_response, own_curvature
from common.games._oracle import BOTH, Linearization, Oracle, X, Y
from common.linalg.krylov import Solution, gmres, minres
from common.linalg.lanczos import least_eigenvalue
from common.linalg.vectors import Operator, epsilon, norm
from common.methods._method import Method, State

_ATTEMPTS = 30
_CURVATURE_ITERATIONS = 20
_LOOSEST_SOLVE = 1e-2


@dataclass(frozen=True)
class Auto(Method):
    """Linearised proximal point steps whose size grows while the local model predicts well:

        (J + diag(s + s_x, s + s_y)) d = -F(z),    z <- z + d

    J is the Jacobian of F, and 1 / s the step size. A step whose gradient the model mispredicts is
    tried again with a larger s; a model that is exact gives a Newton step. s_x and s_y are zero
    unless a player's curvature has the wrong sign for a local minimax. Then they push away from
    the stationary point that Newton's method would run to. MINRES solves the system in a zero-sum
    game and restarted GMRES otherwise, so memory is linear in the number of variables.

    It needs a smooth, deterministic, unconstrained game. Unless that is convex-concave it may
    wander, or stop at a local maximin, so ask `classify` what it found.

    >>> from common import games, solve
    >>> print(solve(games.ZeroSum(lambda x, y: 1e4 * x * y), Auto(), 1.0, 1.0).status)
    converged

    Built from Monteiro and Svaiter, "Iteration-Complexity of a Newton Proximal Extragradient Method
    for Monotone Variational Inequalities and Inclusion Problems" (the step and its error test),
    and Chinchilla, Yang and Hespanha, "Newton and Interior-Point Methods for (Constrained)
    Nonconvex-Nonconcave Minmax Optimization with Stability and Instability Guarantees" (shifts by
    curvature). It departs from both, so their guarantees do not carry over.
    """

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        local = game.linearize(z)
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
            shifts = _safe_shifts(game, local, shift)
            move, iterations, *_ = _solve(game, local, shifts, min(max(tol, rounding / size), 0.5))
            game.inner_iterations += iterations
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
        max_iterations=min(100 + 5 * len(diagonal), 100_000),
    )
