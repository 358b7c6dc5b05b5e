"""The characteristic polynomial of a linear method on a bilinear game, and its largest root.

Reference: Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games",
Theorem 2.1 and equations 3.1 to 3.11.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common._checks import POSITIVE, number
from common.methods import Method
from common.theory._batched import Polynomial
from common.theory._inputs import nonzero_singular_values
from common.theory._roots import largest_modulus
from common.theory._rule import Rule, rule_of

_CHUNK = 8192  # polynomials at a time: their temporaries stay in the processor's cache
_ROOT_NEAR_ONE = 1e-2  # |p(1)| below this puts a root of a quartic within 0.32 of 1


def characteristic_polynomial(method: Method, singular_value: float, **grid: Any) -> np.ndarray:
    """Return the monic coefficients along the last axis, highest power first.

    Args:
        method: A linear method, as in `spectral_radius`.
        singular_value: One of those of the matrix A in x'Ay.
        **grid: Arrays that replace the method's parameters, as in `spectral_radius`.

    >>> from common import methods
    >>> characteristic_polynomial(methods.GDA(lr=0.5), 1.0)  # (λ - 1)² + 0.25
    array([ 1.  , -2.  ,  1.25])
    """
    sigma = number("singular_value", singular_value, POSITIVE)
    return np.moveaxis(_expand(rule_of(method, grid), sigma, centre=0.0), 0, -1)


def spectral_radius(method: Method, singular_values: ArrayLike, **grid: Any) -> Any:
    """Return the factor by which `method` shrinks the error a step, in the long run.

    The game is x'Ay + b'x + c'y, and `singular_values` are those of A; zeros are ignored. The
    method converges from every start exactly when the result is below 1.

    Each keyword replaces a parameter of the method by an array, or by an (x, y) tuple of arrays.
    They broadcast together and give the result its shape. With none, the result is a float.

    Args:
        method: One whose step is linear, such as `GDA`, `Optimistic` or `CGD`; not adaptive.
        singular_values: Those of the matrix A in x'Ay.
        **grid: Arrays that replace the method's parameters.

    >>> from common import methods
    >>> round(spectral_radius(methods.Optimistic(lr=0.5), 1.0), 6)
    0.965926
    >>> spectral_radius(methods.Optimistic(lr=0.5), 1.0, beta=[1 / 4, 1 / 3]).round(3)
    array([0.966, 0.956])
    """
    rule, sigma = rule_of(method, grid), nonzero_singular_values(singular_values)
    shape = rule.shape
    columns = rule.map(lambda p: np.broadcast_to(p, shape).reshape(-1, 1) if np.ndim(p) else p)
    radius = np.empty(shape).ravel()
    stride = max(1, _CHUNK // sigma.size)
    for start in range(0, radius.size, stride):
        rows = slice(start, start + stride)
        radius[rows] = _radii(_take(columns, rows), sigma).reshape(-1, sigma.size).max(axis=1)
    return radius.reshape(shape) if shape else float(radius[0])


def _take(rule: Rule, rows: slice) -> Rule:
    return rule.map(lambda p: p[rows] if np.ndim(p) else p)


def _radii(rule: Rule, sigma: np.ndarray) -> np.ndarray:
    # Close roots are told apart only by the last digits of the coefficients. Expanding about a
    # point beside them keeps those digits: a quartic's slow pair lies beside 1, and a quadratic's
    # pair beside its mean.
    if rule.family == "optimistic" or rule.has_momentum:
        centre = 1.0 * (abs(rule.polynomial(1.0, sigma)) < _ROOT_NEAR_ONE)
    else:
        centre = -_expand(rule, sigma, centre=0.0)[1] / 2
    monic = _expand(rule, sigma, centre)[1:]
    centre = np.broadcast_to(centre, monic.shape[1:])
    return largest_modulus(monic.reshape(len(monic), -1), centre.ravel())


def _expand(rule: Rule, sigma: Any, centre: Any) -> np.ndarray:
    """Return the monic coefficients in powers of λ - centre, along the first axis."""
    with np.errstate(over="ignore", invalid="ignore"):
        coefficients = rule.polynomial(Polynomial(centre, 1.0), np.asarray(sigma)).stacked()
    if not np.isfinite(coefficients).all():
        raise ValueError("the step sizes times the singular values overflow float64")
    return coefficients / coefficients[0]
