"""Two-player games. x minimises f; y minimises g, which is -f in a zero-sum game."""

from common.games._finite_differences import FromGradients
from common.games._functions import GeneralSum, ZeroSum
from common.games._game import Game
from common.games._matrix import Bilinear, BilinearQuadratic
from common.games._oracle import Linearization, Oracle, Player
from common.games._two_variable import TWO_VARIABLE
from common.games.projections import ball, box, non_negative, simplex

__all__ = [
    "TWO_VARIABLE",
    "Bilinear",
    "BilinearQuadratic",
    "FromGradients",
    "Game",
    "GeneralSum",
    "Linearization",
    "Oracle",
    "Player",
    "ZeroSum",
    "ball",
    "box",
    "non_negative",
    "simplex",
]
