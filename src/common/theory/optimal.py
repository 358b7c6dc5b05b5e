"""The fastest parameters for a bilinear game: in closed form, or by search.

Reference: Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", Section 4.
"""

import dataclasses
import math
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from common._checks import POSITIVE, number
from common.methods import Extragradient, Method, Optimistic
from common.theory._inputs import nonzero_singular_values
from common.theory.rates import characteristic_polynomial
from common.theory.schur import is_schur_stable

_M = TypeVar("_M", bound=Method)
_BISECTIONS = 40  # resolves the rate to 1e-12


def optimal_extragradient(
    singular_values: ArrayLike, *, lr: float | None = None, alternating: bool = False
) -> Extragradient:
    """Return the extragradient method of Theorem 4.1, whose rate is (κ² - 1) / (κ² + 1).

    That rate is the limit as `lr` goes to 0 with lr * extrapolation = 2 / (σ_1² + σ_n²). The
    default `lr`, 0.001 / (κ² σ_1), leaves 1 - rate within 0.1% of the limit.

    Args:
        singular_values: Those of the matrix A in x'Ay.
        lr: The step size, to which the extrapolation is fitted.
        alternating: Whether the players take turns.

    >>> optimal_extragradient([1.0, 3.0], lr=0.01).extrapolation
    20.0
    """
    low, high = _extremes(singular_values)
    lr = 1e-3 * (low / high) ** 2 / high if lr is None else number("lr", lr, POSITIVE)
    return Extragradient(lr, extrapolation=2 / (high**2 + low**2) / lr, alternating=alternating)


def optimal_optimistic(singular_values: ArrayLike, *, alternating: bool = False) -> Optimistic:
    """Return an optimistic method of Theorem 4.2.

    The simultaneous one is the fastest with lr = 2 beta, and its rate is near 1 - 1 / (6κ²). The
    alternating one is the fastest in which y has no optimism, at √((κ² - 1) / (κ² + 1)).

    Args:
        singular_values: Those of the matrix A in x'Ay.
        alternating: Whether the players take turns.

    >>> optimal_optimistic(1.0).beta
    0.5
    """
    low, high = _extremes(singular_values)
    t = (low / high) ** 2
    if alternating:
        lr = math.sqrt(2) / high
        return Optimistic(lr, beta=(lr / (1 + t), 0.0), alternating=True)
    # Equation 4.2 times its conjugate: as printed it subtracts nearly equal numbers at large κ.
    beta = math.sqrt(2 / (3 + 6 * t - t**2 + (1 - t) ** 1.5 * math.sqrt(9 - t))) / high
    return Optimistic(2 * beta, beta=beta)


def search_parameters(method: _M, singular_values: ArrayLike, **grid: Any) -> _M:
    """Return `method` with the parameters of `grid` that converge fastest.

    This is the paper's numerical method, which finds no roots:
    it bisects on r, and keeps the points whose polynomials are all r-Schur stable.

    Args:
        method: Gives the parameters that are not searched.
        singular_values: Those of the matrix A in x'Ay.
        **grid: The values to try, by the parameter's name.

    >>> search_parameters(Optimistic(lr=0.5), 1.0, beta=[0.2, 0.3, 0.4, 0.5]).beta
    0.3
    """
    sigmas = nonzero_singular_values(singular_values)
    shape = characteristic_polynomial(method, sigmas[0], **grid).shape[:-1]

    def at(index: Any) -> dict[str, Any]:
        return {name: _select(value, shape, index) for name, value in grid.items()}

    def stable(index: np.ndarray, radius: float) -> np.ndarray:
        for sigma in sigmas:
            passed = is_schur_stable(characteristic_polynomial(method, sigma, **at(index)), radius)
            index = index[np.broadcast_to(passed, index.shape)]
            if not index.size:
                break
        return index

    low, high = 0.0, 1.0
    region = stable(np.arange(math.prod(shape)), high)
    if not region.size:
        raise ValueError(f"{type(method).__name__} converges at no point of the grid")
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        smaller = stable(region, middle)
        low, high, region = (low, middle, smaller) if smaller.size else (middle, high, region)
    return dataclasses.replace(cast(Any, method), **at(region[0]))


def _select(value: Any, shape: tuple[int, ...], index: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_select(each, shape, index) for each in value)
    chosen = np.broadcast_to(np.asarray(value, dtype=float), shape).flat[index]
    return chosen if np.ndim(chosen) else float(chosen)


def _extremes(singular_values: ArrayLike) -> tuple[float, float]:
    sigma = nonzero_singular_values(singular_values)
    return float(sigma.min()), float(sigma.max())
