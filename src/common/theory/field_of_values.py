"""The numerical range, or field of values, of a matrix."""

import numpy as np
from numpy.typing import ArrayLike

from common._checks import count
from common.theory._inputs import real_matrix


def numerical_range(matrix: ArrayLike, points: int = 128) -> np.ndarray:
    """Return complex points, anticlockwise, on the boundary of {z*Mz : |z| = 1}.

    The set is convex. Its farthest point in direction θ comes from the top eigenvector of the
    Hermitian part of exp(-iθ) M, and the k-th point has θ = 2πk / points.

    Args:
        matrix: The square matrix M.
        points: How many points to return.

    >>> abs(numerical_range([[0, 2], [0, 0]], points=4)).round(6)  # the unit disc
    array([1., 1., 1., 1.])
    """
    M = real_matrix(matrix, "matrix", square=True)
    boundary = np.empty(count("points", points), dtype=complex)
    for k in range(points):
        turned = np.exp(-2j * np.pi * k / points) * M
        top = np.linalg.eigh(turned + turned.conj().T).eigenvectors[:, -1]
        boundary[k] = top.conj() @ M @ top
    return boundary
