"""What a method will do on a matrix game, worked out without running it. Results are NumPy.

The inner solves of `CGD` and `ProximalPoint` are taken as exact. Singular values that are zero to
rounding are ignored, since no iterate moves along a null space. At an exactly double root, a rate
has about 8 digits.
"""

from common.theory.bounds import alternating_bound, elman_bound, enclosing_disc, simultaneous_bound
from common.theory.field_of_values import numerical_range
from common.theory.matrix_games import gda_map, limit_point
from common.theory.optimal import optimal_extragradient, optimal_optimistic, search_parameters
from common.theory.rates import characteristic_polynomial, spectral_radius
from common.theory.regions import converges
from common.theory.schur import is_schur_stable, schur_determinants
from common.theory.splittings import splitting

__all__ = [
    "alternating_bound",
    "characteristic_polynomial",
    "converges",
    "elman_bound",
    "enclosing_disc",
    "gda_map",
    "is_schur_stable",
    "limit_point",
    "numerical_range",
    "optimal_extragradient",
    "optimal_optimistic",
    "schur_determinants",
    "search_parameters",
    "simultaneous_bound",
    "spectral_radius",
    "splitting",
]
