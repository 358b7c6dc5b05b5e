"""Tests that every root of a real polynomial lies inside a disc, without finding the roots.

Reference: Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games",
Theorem 2.2, Lemma 4.1 and Corollaries 2.1 and D.1.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from common._checks import POSITIVE, number
from common.theory._inputs import real_array


def schur_determinants(coefficients: ArrayLike) -> np.ndarray:
    """Return det(Pk Pk' - Qk' Qk) for k = 1..n: all are positive iff every root has modulus < 1.

    The last axis holds a_0..a_n, highest power first; they are divided by a_0. Pk is lower
    triangular Toeplitz with first column a_0, a_1, ..., and Qk is upper triangular Toeplitz with
    first row a_n, a_(n-1), ...

    Args:
        coefficients: One polynomial, or an array of them.

    >>> schur_determinants([1, 0, 0.5])
    array([0.75  , 0.5625])
    """
    a = _monic(coefficients)
    n = a.shape[-1] - 1
    lag = toeplitz(range(n))  # |i - j|
    p, q = np.tril(a[..., lag]), np.triu(a[..., n - lag])
    full = p @ p.swapaxes(-1, -2) - q.swapaxes(-1, -2) @ q  # its leading blocks are the smaller k
    return np.stack([np.linalg.det(full[..., :k, :k]) for k in range(1, n + 1)], axis=-1)


def is_schur_stable(coefficients: ArrayLike, radius: float = 1.0) -> Any:
    """Return whether every root has modulus below `radius`.

    The last axis holds the coefficients, highest power first. Degrees 2 to 4 use the inequalities
    of Corollary D.1, and the others Schur's determinants of p(radius * λ).

    Args:
        coefficients: One polynomial, or an array of them.
        radius: The radius of the disc that must hold the roots.

    >>> bool(is_schur_stable([1, 0, 0.25])), bool(is_schur_stable([1, 0, 0.25], radius=0.4))
    (True, False)
    """
    monic, r = _monic(coefficients), number("radius", radius, POSITIVE)
    match list(np.moveaxis(monic, -1, 0)):
        case [_, a, b]:
            return (b < r**2) & (abs(a) < r + b / r)
        case [_, a, b, c]:
            return (
                (abs(c) < r**3)
                & (abs(a * r**2 + c) < r**3 + b * r)
                & (b * r**4 - a * c * r**2 < r**6 - c**2)
            )
        case [_, a, b, c, d]:
            cross = c * r**2 - a * d
            return (
                (abs(cross) * r**3 < r**8 - d**2)
                & (abs(a * r**2 + c) < b * r + d / r + r**3)
                & ((b - r**2 - d / r**2) * (d - r**4) ** 2 < r**2 * cross * (a * r**2 - c))
            )
    return (schur_determinants(monic / r ** np.arange(monic.shape[-1])) > 0).all(axis=-1)


def _monic(coefficients: ArrayLike) -> np.ndarray:
    a = real_array(coefficients, "coefficients")
    if a.ndim == 0 or a.shape[-1] < 2:
        raise ValueError(f"coefficients needs two or more along its last axis, got shape {a.shape}")
    if (a[..., 0] == 0).any():
        raise ValueError("coefficients must start with a non-zero leading coefficient")
    return a / a[..., :1]
