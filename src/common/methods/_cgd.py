"""Competitive gradient descent."""

import time
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Oracle, PerPlayer, X, Y
from common.linalg.krylov import Solution, conjugate_gradient, gmres
from common.methods._adaptive import Scaling
from common.methods._local_game import LocalGame
from common.methods._method import AdaptiveMethod, InnerSolveWarning, State, warn_inexact

_SLOW_SECONDS, _SLOW_ITERATIONS = 3, 25
_SLOW = (
    "CGD's inner solve has run for seconds, and may go on to max_inner. Its system is badly "
    "conditioned: lower lr, raise tol, lower max_inner, or give adaptive= a larger eps, as in "
    "RMSProp(initial=1, eps=1e-4), since a tiny second moment means a huge step size."
)
_COLD_STEPS = 8
_LEEWAY = 10  # times tol, for a residual that is all rounding


@dataclass(frozen=True)
class CGD(AdaptiveMethod):
    """Move to the Nash equilibrium of the game's regularised bilinear approximation:

        dx = -lr (I - lr² D_xy f D_yx g)^-1 (df/dx - lr D_xy f dg/dy)
        dy = -lr (dg/dy + D_yx g dx)

    The system is solved from the last step's answer, by conjugate gradients in a zero-sum game and
    GMRES otherwise, to the relative residual `tol`. If `max_inner` iterations do not get there, the
    step is taken all the same, with an `InnerSolveWarning`. A step costs 4 evaluations, 2 for the
    warm start, and 2 for each iteration. After a warm start that was no help, as is usual on
    minibatches, the next 8 steps do without. A solve that takes seconds is warned of at once.

    Args:
        lr: The step size, or one for x and one for y.
        tol: The relative residual at which the inner solve stops.
        max_inner: The most iterations of one inner solve.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), CGD(lr=2.0), 1.0, 1.0, max_steps=1)
    >>> round(run.x.item(), 9), round(run.y.item(), 9)
    (-0.2, 0.6)

    Schäfer and Anandkumar, "Competitive Gradient Descent", Algorithm 1 and Appendix B.2.
    """

    lr: PerPlayer
    tol: float = 1e-6
    max_inner: int = 10_000
    _: KW_ONLY
    adaptive: Scaling = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("tol", _checks.number, _checks.FRACTION)
        self._check("max_inner", _checks.count)

    def init(self, game: Oracle, z: Tensor) -> State:
        return {"cold_steps": 0}

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        local = LocalGame(game, z, self.lr, self.adaptive, state)
        response = local.derivatives.response
        # The unknown is dx / sqrt(rate), which keeps the system symmetric under any rates.
        root, rate_y = local.rates[X] ** 0.5, local.rates[Y]

        calls, due = 0, time.monotonic() + _SLOW_SECONDS

        def operator(vector: Tensor) -> Tensor:
            nonlocal calls, due
            if (calls := calls + 1) > _SLOW_ITERATIONS and time.monotonic() > due:
                warnings.warn(_SLOW, InnerSolveWarning, stacklevel=1)
                due = float("inf")
            return vector - root * response(X, rate_y * response(Y, root * vector))

        guess = None if state.get("cold_steps") else state.get("solution")
        krylov: Callable[..., Solution]
        krylov = conjugate_gradient if local.derivatives.zero_sum else partial(gmres, verify=True)
        solution = krylov(
            operator,
            -root * local.gradient_after(X, local.naive_move(Y)),
            tol=self.tol,
            max_iterations=self.max_inner,
            guess=guess,
        )
        state["solution"] = solution.x
        game.inner_iterations += solution.iterations
        if "cold_steps" in state:  # a state from before this entry goes on as it always did
            wasted = guess is not None and not solution.warm
            state["cold_steps"] = _COLD_STEPS if wasted else max(0, state["cold_steps"] - 1)
        if solution.rounded:
            if solution.relative_residual > _LEEWAY * self.tol:
                warn_inexact(self, f"{z.dtype} cannot reach it here: raise tol, or lower lr")
        elif solution.relative_residual > self.tol:
            warn_inexact(self, f"raise max_inner={self.max_inner} or tol, or lower lr")
        move_x = root * solution.x
        return z + torch.cat((move_x, local.best_response(Y, move_x)))
