"""Competitive gradient descent."""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Oracle, PerPlayer, X, Y
from common.linalg.krylov import conjugate_gradient, gmres
from common.methods._adaptive import Adaptive
from common.methods._local_game import LocalGame
from common.methods._method import AdaptiveMethod, State, warn_inexact


@dataclass(frozen=True)
class CGD(AdaptiveMethod):
    """Move to the Nash equilibrium of the game's regularised bilinear approximation:

        dx = -lr (I - lr² D_xy f D_yx g)^-1 (df/dx - lr D_xy f dg/dy)
        dy = -lr (dg/dy + D_yx g dx)

    The system is solved from the last step's answer, by conjugate gradients in a zero-sum game and
    GMRES otherwise, to the relative residual `tol`. If `max_inner` iterations do not get there, the
    step is taken all the same, with an `InnerSolveWarning`. A step costs 4 evaluations, 2 for the
    warm start, and 2 for each iteration.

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
    adaptive: Adaptive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("tol", _checks.number, _checks.FRACTION)
        self._check("max_inner", _checks.count)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        local = LocalGame(game, z, self.lr, self.adaptive, state)
        response = local.derivatives.response
        # The unknown is dx / sqrt(rate), which keeps the system symmetric under any rates.
        root, rate_y = local.rates[X] ** 0.5, local.rates[Y]

        def operator(vector: Tensor) -> Tensor:
            return vector - root * response(X, rate_y * response(Y, root * vector))

        krylov = conjugate_gradient if local.derivatives.zero_sum else gmres
        solution = krylov(
            operator,
            -root * local.gradient_after(X, local.naive_move(Y)),
            tol=self.tol,
            max_iterations=self.max_inner,
            guess=state.get("solution"),
        )
        state["solution"] = solution.x
        game.inner_iterations += solution.iterations
        if solution.relative_residual > self.tol:
            warn_inexact(self, f"raise max_inner={self.max_inner} or tol, or lower lr")
        move_x = root * solution.x
        return z + torch.cat((move_x, local.best_response(Y, move_x)))
