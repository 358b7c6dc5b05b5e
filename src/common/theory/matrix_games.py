"""Where the iterates of a matrix game go: in one step of GDA, and in the limit."""

import numpy as np
from numpy.typing import ArrayLike

from common.games import Bilinear, BilinearQuadratic
from common.linalg.vectors import epsilon
from common.methods import GDA
from common.theory._inputs import real_array
from common.theory._rule import rule_of


def gda_map(method: GDA, game: Bilinear | BilinearQuadratic) -> tuple[np.ndarray, np.ndarray]:
    """Return G and d such that a step of `method` takes w = (x, y) to G w + d.

    GDA-AM is GMRES on (I - G) w = d.

    Args:
        method: A plain `GDA`, simultaneous or alternating.
        game: The matrix game that it plays.

    >>> gda_map(GDA(lr=0.5), Bilinear([[1.0]], b=[2.0], c=[4.0]))
    (array([[ 1. , -0.5],
           [ 0.5,  1. ]]), array([-1.,  2.]))
    """
    if not isinstance(method, GDA):
        raise TypeError(f"method must be a GDA, got {method!r}")
    rule, (A, b, c) = rule_of(method, {}), _terms(game)
    m, n = A.shape
    B, C = np.zeros((m, m)), np.zeros((n, n))
    if isinstance(game, BilinearQuadratic):
        B, C = real_array(game.B, "B"), real_array(game.C, "C")
    # The change in x and in y, as matrices that act on (x, y, 1).
    dx = -rule.lr[0] * np.column_stack([B + B.T, A, b])
    dy = rule.lr[1] * np.column_stack([A.T, -C - C.T, c])
    if rule.alternating:
        dy += rule.lr[1] * A.T @ dx
    change = np.vstack([dx, dy])
    return np.eye(m + n) + change[:, :-1], change[:, -1]


def limit_point(game: Bilinear, x0: ArrayLike, y0: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the saddle point that a convergent linear method reaches from (x0, y0).

    A singular or rectangular A gives many saddle points. No step moves along a null space of A,
    so the limit is the one nearest the start (Zhang and Yu, "Convergence of Gradient Methods on
    Bilinear Zero-Sum Games", Appendix G). Raises ValueError if there is none.

    Args:
        game: A bilinear game.
        x0, y0: The start.

    >>> limit_point(Bilinear([[1.0], [0.0]]), [3.0, 4.0], [5.0])
    (array([0., 4.]), array([0.]))
    """
    if not isinstance(game, Bilinear):
        raise TypeError(f"game must be a Bilinear, got {type(game).__name__}")
    A = _terms(game)[0]
    # The rank is judged in the game's own float type.
    inverse = real_array(game.A.cpu().pinverse(max(A.shape) * epsilon(game.A)), "A")
    limits = []
    for name, start, nearest_origin, onto_range in zip(
        ("x0", "y0"), (x0, y0), game.equilibrium(), (A @ inverse, inverse @ A), strict=True
    ):
        vector = np.atleast_1d(real_array(start, name))
        if vector.shape != nearest_origin.shape:
            raise ValueError(
                f"{name} has shape {vector.shape}, "
                f"but A of shape {A.shape} needs ({len(nearest_origin)},)"
            )
        limits.append(real_array(nearest_origin, name) + vector - onto_range @ vector)
    return limits[0], limits[1]


def _terms(game: Bilinear | BilinearQuadratic) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not isinstance(game, Bilinear | BilinearQuadratic):
        raise TypeError(f"game must be Bilinear or BilinearQuadratic, got {type(game).__name__}")
    if game.project_x is not None or game.project_y is not None:
        raise ValueError("game has a projection, so its steps are not linear")
    return real_array(game.A, "A"), real_array(game.b, "b"), real_array(game.c, "c")
