"""How much one restart cycle of GDA-AM must shrink the residual of a matrix game.

A cycle with table size p ends on the GMRES(p) iterate, so these are bounds on GMRES. The residual
is the length of one GDA step.

Reference: He, Zhao, Xi, Ho and Saad, "Solve Minimax Optimization by Anderson Acceleration",
Theorems 4.1, 4.2 and C.7.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from common._checks import POSITIVE, count, number
from common.theory._inputs import nonzero_singular_values, real_matrix


def simultaneous_bound(
    singular_values: ArrayLike, table_size: int, *, printed: bool = False
) -> float:
    """Return 1 / T_l(1 + 2 / (κ² - 1)) with l = table_size // 2, for a bilinear game and any step.

    T_l is the Chebyshev polynomial. `printed=True` gives Theorem 4.1 as the paper states it, with
    l = table_size and for the distance to the equilibrium. Runs break that bound.

    Args:
        singular_values: Those of the matrix A in x'Ay.
        table_size: The steps that one cycle of GDA-AM mixes.
        printed: Whether to give the paper's bound, and not the corrected one.

    >>> round(simultaneous_bound([1, 3], 10), 4)
    0.0624
    """
    sigma, p = nonzero_singular_values(singular_values), count("table_size", table_size)
    decay = (np.ptp(sigma) / (sigma.max() + sigma.min())) ** (p if printed else p // 2)
    return float(2 * decay / (1 + decay**2))  # T_l itself would overflow


def enclosing_disc(singular_values: ArrayLike, lr: float) -> tuple[float, float]:
    """Return the centre c and radius r of the disc of Theorem 4.2 that has the least r / c.

    With s = lr σ below 2, each eigenvalue of I - G for alternating GDA has modulus s and real
    part s² / 2. Its squared distance from c is c² - (c - 1) s², so the best centre is 2.

    Args:
        singular_values: Those of the matrix A in x'Ay.
        lr: The step size.
    """
    s = number("lr", lr, POSITIVE) * nonzero_singular_values(singular_values)
    if s.max() >= 2:
        raise ValueError(f"lr times the largest singular value must be below 2, got {s.max():g}")
    return 2.0, math.sqrt(4 - s.min() ** 2)


def alternating_bound(
    singular_values: ArrayLike, table_size: int, lr: float, *, printed: bool = False
) -> float:
    """Return √((2 + lr σ_1) / (2 - lr σ_1)) (r / c)^table_size, for a bilinear game.

    This is what the proof of Theorem 4.2 gives, with the disc of `enclosing_disc`. The theorem
    states it for the squared distance to the equilibrium, so `printed=True` gives its square root.

    Args:
        singular_values: Those of the matrix A in x'Ay.
        table_size: The steps that one cycle of GDA-AM mixes.
        lr: The step size.
        printed: Whether to give the paper's bound, and not the corrected one.

    >>> round(alternating_bound([0.5, 1], 50, lr=1.0), 4)
    0.345
    """
    centre, radius = enclosing_disc(singular_values, lr)
    s = lr * nonzero_singular_values(singular_values).max()
    decay = (radius / centre) ** count("table_size", table_size)
    bound = math.sqrt((2 + s) / (2 - s)) * decay
    return math.sqrt(bound) if printed else bound


def elman_bound(jacobian: ArrayLike, table_size: int) -> float:
    """Return (1 - λ_min(J + J')² / (4 λ_max(J'J)))^(table_size / 2), the bound of Theorem C.7.

    J = I - G with G from `gda_map`. The bound needs J + J' positive definite, as it is for
    simultaneous GDA on a bilinear-quadratic game whose B and C are.

    Args:
        jacobian: The square matrix J.
        table_size: The steps that one cycle of GDA-AM mixes.

    >>> round(elman_bound([[1, 1], [-1, 1]], 2), 4)
    0.5
    """
    J = real_matrix(jacobian, "jacobian", square=True)
    lowest = np.linalg.eigvalsh(J + J.T)[0]
    if lowest <= 0:
        raise ValueError("the symmetric part of jacobian must be positive definite")
    squared_sine = max(0.0, 1 - (lowest / (2 * np.linalg.norm(J, 2))) ** 2)
    return float(squared_sine ** (count("table_size", table_size) / 2))
