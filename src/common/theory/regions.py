"""The exact conditions under which a linear method converges on a bilinear game.

Reference: Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games",
Theorems 3.1 to 3.4 and A.1. Below, `a` is the paper's ασ, and `b1` and `b2` are its β1 and β2
times the power of σ that leaves them without units.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.methods import Method
from common.theory._inputs import nonzero_singular_values
from common.theory._rule import Rule, rule_of
from common.theory.rates import characteristic_polynomial
from common.theory.schur import is_schur_stable


def converges(method: Method, singular_values: ArrayLike, **grid: Any) -> Any:
    """Return whether `method` converges from every start, by inequalities in its parameters.

    The arguments are those of `spectral_radius`, and the result is a bool or an array of them.
    The paper has no theorem for extragradient with momentum, which takes the Schur test.

    Args:
        method: A linear method, as in `spectral_radius`.
        singular_values: Those of the matrix A in x'Ay.
        **grid: Arrays that replace the method's parameters, as in `spectral_radius`.

    >>> from common import methods
    >>> converges(methods.Momentum(lr=1.0, beta=-0.3), 1.0)
    False
    >>> converges(methods.Momentum(lr=1.0, beta=-0.3, alternating=True), 1.0)
    True
    """
    rule = rule_of(method, grid)
    inside = np.ones(rule.shape, dtype=bool)
    for sigma in nonzero_singular_values(singular_values):
        if rule.family == "extragradient" and rule.has_momentum:
            inside &= is_schur_stable(characteristic_polynomial(method, sigma, **grid))
        else:
            inside &= _conditions(rule, sigma)
    return inside if inside.ndim else bool(inside)


def _conditions(rule: Rule, sigma: float) -> Any:
    a = np.sqrt(rule.lr[0] * rule.lr[1]) * sigma  # the scaling symmetry makes the steps equal
    if rule.family == "extragradient":
        b2, b1 = (weight * sigma**2 for weight in rule.correction)
        return _extragradient(a, b1, b2, rule.alternating)
    if rule.family == "optimistic":
        b1, b2 = (a * beta / lr for beta, lr in zip(rule.correction, rule.lr, strict=True))
        return _optimistic(a, b1, b2, rule.alternating)
    if rule.family == "momentum":
        return rule.alternating and _alternating_momentum(a, *rule.momentum)
    return True  # Theorem A.1: the proximal point method always converges


def _extragradient(a: Any, b1: Any, b2: Any, alternating: bool) -> Any:
    """Equations 3.4 and 3.5, multiplied out so that no small term is rounded away against 1."""
    damping = b1 + b2 - b1 * b2
    at_minus_one = (2 - b1) * (2 - b2) + (-(a**2) if alternating else a**2)
    return (a**2 + b1 * b2 > 0) & (at_minus_one > 0) & (damping > (0 if alternating else a**2))


def _optimistic(a: Any, b1: Any, b2: Any, alternating: bool) -> Any:
    """Equations 3.8 and 3.9."""
    total, product = b1 + b2, b1 * b2
    outside = (a - b1) * (a - b2) > 0
    if alternating:
        damped = a * total + a**2 * product > product * (2 + product)  # multiplied out likewise
        return outside & ((a + b1) * (a + b2) < 4) & damped
    limit = (product + 1) * (2 * a * total + product * (product - 3))
    return (
        outside
        & (abs(product) < 1)
        & (4 + (a + b1) * (a + b2) > 0)
        & (a**2 * (b1**2 + 1) * (b2**2 + 1) < limit)
    )


def _alternating_momentum(a: Any, b1: Any, b2: Any) -> Any:
    """Equation 3.12."""
    product = b1 * b2
    return (
        (abs(product) < 1)
        & (abs(b1 + b2 + 2 - a**2) < product + 3)
        & (4 * (b1 + 1) * (b2 + 1) > a**2)
        & (a**2 * product < (1 - product) * (2 * product - b1 - b2))
    )
