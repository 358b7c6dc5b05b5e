"""A symmetric operator's least eigenvalue, from products alone."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import eigh_tridiagonal
from torch import Tensor

from common.linalg.vectors import Operator, epsilon, from_host, norm


class Eigenvalue(NamedTuple):
    value: float  # never below the true least eigenvalue, apart from rounding
    error: float  # some eigenvalue lies this near `value`


def least_eigenvalue(
    operator: Operator, like: Tensor, *, max_iterations: int, tol: float, noise: float = 0.0
) -> Eigenvalue:
    """Lanczos' method, until the error is `tol` times `value`, in a fixed number of vectors.

    Without reorthogonalisation it repeats eigenvalues, which does not harm the extreme ones.
    It also stops at an error of `noise`, that of the products: further steps would add the noise up
    into eigenvalues that are not there.
    """
    # A private generator: the result is repeatable, and the caller's random draws are untouched.
    vector = from_host(np.random.default_rng(0).standard_normal(len(like)), like)
    vector, older = vector / norm(vector), torch.zeros_like(like)
    diagonal: list[float] = []
    couplings: list[float] = []
    coupling, next_look = 0.0, 10
    while True:
        image = torch.add(operator(vector), older, alpha=-coupling)
        diagonal.append(torch.dot(vector, image).item())
        coupling = norm(image.add_(vector, alpha=-diagonal[-1]))
        if not math.isfinite(coupling):
            return Eigenvalue(math.nan, math.nan)
        rounding = 100 * epsilon(like) * max(map(abs, diagonal[:10] + couplings[:10]))
        exhausted = coupling <= rounding or len(diagonal) >= max_iterations
        if exhausted or len(diagonal) >= next_look:
            found = _ritz_value(diagonal, couplings, coupling)
            if exhausted or found.error <= max(tol * abs(found.value), rounding, noise):
                return found
            next_look = math.ceil(1.2 * next_look)
        couplings.append(coupling)
        vector, older = image.div_(coupling), vector


def _ritz_value(diagonal: list[float], couplings: list[float], remainder: float) -> Eigenvalue:
    lowest, vectors = eigh_tridiagonal(diagonal, couplings, select="i", select_range=(0, 0))
    return Eigenvalue(float(lowest[0]), float(abs(remainder * vectors[-1, 0])))
