"""Games with a start: the three papers' deterministic ones, and three with constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from common import _checks, games
from common._classify import PointKind
from common.games._covariance import covariance_problem
from common.games._game import require_game
from common.games._gaussian_mean import MEAN, gaussian_mean_game

_STRICT = ("local_nash", "local_minimax")


@dataclass(frozen=True)
class Problem:
    """A game, a start, and the kinds of point (see `classify`) that count as solving it.

    A run that stops further than `radius` from the start has strayed, whatever its gradient. Set it
    where the game flattens out far away.

    Args:
        game, x0, y0: As in `solve`.
        solutions: The kinds of point at which a run counts as solved.
        radius: How far from the start a run may end.
    """

    game: games.Game
    x0: Any
    y0: Any
    solutions: tuple[str, ...] = (*_STRICT, "degenerate")
    radius: float = math.inf

    def __post_init__(self) -> None:
        require_game(self.game)
        if isinstance(self.solutions, str):
            object.__setattr__(self, "solutions", (self.solutions,))
        if self.radius != math.inf:
            _checks.number("radius", self.radius, _checks.POSITIVE)
        if unknown := set(self.solutions) - set(PointKind):
            raise ValueError(f"solutions must be kinds of point, got {sorted(unknown)}")


def paper_problems(
    size: int = 100, covariance_size: int = 6, seed: int = 0
) -> dict[str, Callable[[], Problem]]:
    """Functions that build each problem, by name.

    Args:
        size: The variables of each player in the bilinear games.
        covariance_size: The side of the matrix in covariance estimation.
        seed: Draws the games and their starts.
    """
    strict = ("bump", "ridge", "quadratic", "quartic")
    return {
        "xy": partial(_polynomial, coupling=1, curvature=0),
        "x² - y²": partial(_polynomial, coupling=0, curvature=1),
        "bilinear, κ = 3": partial(_bilinear, size, seed, condition=3),
        "bilinear, Gaussian": partial(_bilinear, size, seed),
        "bilinear-quadratic": partial(_bilinear, size, seed, curvature=0.01),
        "WGAN of a mean": _wgan,
        "covariance": partial(_covariance, covariance_size, seed),
        "matrix game": partial(_matrix_game, seed),
        "linear program": partial(_linear_program, seed),
        "total variation": partial(_total_variation, seed),
        **{name: partial(_two_variable, name, _STRICT) for name in strict},
        # These three have no local minimax, so no point solves them.
        "cubic": partial(_two_variable, "cubic", ()),
        "two cubes": partial(_two_variable, "two_cubes", ()),
        "y² - x²": partial(_polynomial, coupling=0, curvature=-1),
    }


def _polynomial(coupling: float, curvature: float) -> Problem:
    game = games.BilinearQuadratic(coupling, curvature, curvature)
    return Problem(game, 0.5, 0.5) if curvature >= 0 else Problem(game, 0.5, 0.5, ())


def _bilinear(
    size: int, seed: int, condition: float | None = None, curvature: float = 0
) -> Problem:
    rng = np.random.default_rng(seed)
    left, sigma, right = np.linalg.svd(rng.standard_normal((size, size)))
    sigma = sigma / sigma[0] if condition is None else np.linspace(1, 1 / condition, size)
    A, (b, c, x0, y0) = left * sigma @ right, rng.standard_normal((4, size))
    if not curvature:
        return Problem(games.Bilinear(A, b, c), x0, y0)
    B, C = (np.diag(curvature * rng.uniform(0.5, 1.5, size)) for _ in range(2))
    return Problem(games.BilinearQuadratic(A, B, C, b, c), x0, y0)


def _wgan() -> Problem:
    return Problem(gaussian_mean_game(batch_size=None), MEAN + 0.07, [0.07, -0.07], radius=1)


def _covariance(size: int, seed: int) -> Problem:
    return Problem(*covariance_problem(size, seed))


def _matrix_game(seed: int) -> Problem:
    A = np.random.default_rng(seed).standard_normal((5, 5))
    game = games.Bilinear(A, project_x=games.simplex, project_y=games.simplex)
    return Problem(game, np.full(5, 0.2), np.full(5, 0.2))


def _linear_program(seed: int) -> Problem:
    """The Lagrangian of making the most of 8 products from 5 resources."""
    rng = np.random.default_rng(seed)
    uses, prices, stocks = (rng.uniform(0.1, 1, shape) for shape in ((8, 5), 8, 5))
    signs = {"project_x": games.non_negative, "project_y": games.non_negative}
    return Problem(games.Bilinear(uses, -prices, -stocks, **signs), np.zeros(8), np.zeros(5))


def _total_variation(seed: int) -> Problem:
    """Denoising a step of 30 samples, with each jump's size as a maximum over a box."""
    signal = np.repeat([0.0, 2.0], 15) + np.random.default_rng(seed).normal(0, 0.5, 30)
    jumps, within = np.diff(np.eye(30)), games.box(-1, 1)
    game = games.BilinearQuadratic(jumps, np.eye(30) / 2, None, -signal, project_y=within)
    return Problem(game, np.zeros(30), np.zeros(29))


def _two_variable(name: str, solutions: tuple[str, ...]) -> Problem:
    return Problem(games.TWO_VARIABLE[name], 3, 3, solutions)
