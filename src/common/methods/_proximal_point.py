"""The implicit step."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Linearization, Oracle, PerPlayer
from common.linalg.krylov import gmres
from common.linalg.vectors import epsilon, norm
from common.methods._method import Method, State, warn_inexact

_NEWTON_STEPS = 30
_HALVINGS = 20


@dataclass(frozen=True)
class ProximalPoint(Method):
    """Step with the gradient of the point where the step lands:

        z_next = z - lr F(z_next)

    Newton's method solves this equation to the relative residual `tol`, or to rounding, with at
    most `max_inner` GMRES iterations for each linear system.

    Args:
        lr: The step size, or one for x and one for y.
        tol: The relative residual at which Newton's method stops.
        max_inner: The most GMRES iterations for one linear system.

    >>> from common import games, solve
    >>> run = solve(games.Bilinear([[1.0]]), ProximalPoint(lr=2.0), 1.0, 1.0, max_steps=1)
    >>> round(run.x.item(), 9), round(run.y.item(), 9)
    (-0.2, 0.6)

    Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", equation A.1.
    """

    lr: PerPlayer
    tol: float = 1e-12
    max_inner: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("tol", _checks.number, _checks.FRACTION)
        self._check("max_inner", _checks.count)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        point, local = z, game.linearize(z)
        error = game.scale(self.lr, local.field)
        size = first_size = norm(error)
        goal = max(self.tol, 10 * epsilon(z)) * first_size + epsilon(z) * norm(z)
        for _ in range(_NEWTON_STEPS):
            newton = gmres(
                partial(self._derivative, game, local),
                error,
                tol=goal / size / 2 if goal < size else self.tol,
                max_iterations=self.max_inner,
            )
            game.inner_iterations += newton.iterations
            for halvings in range(_HALVINGS):
                trial = torch.add(point, newton.x, alpha=-(0.5**halvings))
                try:
                    local = game.linearize(trial)
                except FloatingPointError:  # how a training loop's closure reports NaN
                    if halvings + 1 == _HALVINGS:
                        raise
                    continue
                error = trial - game.descend(z, self.lr, local.field)
                if norm(error) < size or norm(error) <= goal:
                    break
            else:
                break
            point, size = trial, norm(error)
            if size <= goal:
                return point
        if size > max(goal, epsilon(z) ** 0.5 * (first_size + norm(z))):  # more than rounding
            warn_inexact(self, "lower lr or raise max_inner")
        return point

    def _derivative(self, game: Oracle, local: Linearization, vector: Tensor) -> Tensor:
        return vector + game.scale(self.lr, local.jacobian(vector))
