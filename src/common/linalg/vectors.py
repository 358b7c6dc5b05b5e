"""Small operations that the solvers share."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]

_BLOCK_BYTES = 5 * 2**20


def norm(vector: Tensor) -> float:
    return length_of(vector).item()


def safe_norm(vector: Tensor) -> float:
    """`norm`, also where the squares leave the range of floats."""
    length = norm(vector)
    if not 1e-15 < length < math.inf and 0 < (peak := vector.abs().max().item()) < math.inf:
        return peak * norm(vector / peak)
    return length


def without_outliers(vector: Tensor, factor: float = 1e3) -> Tensor:
    """With no entry larger than `factor` times the (lower) median of those that are not zero."""
    sizes = vector[vector != 0].abs()
    if not len(sizes):
        return vector
    limit = factor * sizes.median()
    return vector.clamp(-limit, limit)


def length_of(vector: Tensor) -> Tensor:
    """The Euclidean norm, left on the device."""
    if vector.element_size() < 4:  # a square overflows half precision early
        vector = vector.float()
    if vector.numel() < 2**15:  # dot would wake a pool of threads, which then spins for a while
        return torch.linalg.vector_norm(vector)
    return torch.dot(vector, vector).sqrt()


def epsilon(like: Tensor) -> float:
    return torch.finfo(like.dtype).eps


def to_host(values: Tensor) -> np.ndarray:
    """Small systems are solved in float64 on the CPU, which not every device can do."""
    return values.cpu().double().numpy()


def from_host(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(values).to(device=like.device, dtype=like.dtype)


def random_signs(like: Tensor, seed: int = 0) -> Tensor:
    """Entries near ±1, no two of which cancel, from a generator of their own."""
    random = np.random.default_rng(seed)
    return from_host(random.uniform(0.8, 1.2, len(like)) * random.choice([-1, 1], len(like)), like)


def orthogonalise(vector: Tensor, rows: Tensor) -> np.ndarray:
    """`remove_parts`, with the parts on the host."""
    return to_host(remove_parts(vector, rows))


def remove_parts(vector: Tensor, rows: Tensor) -> Tensor:
    """Remove from `vector`, in place, its parts along orthonormal `rows`, and return them.

    Two rounds of classical Gram-Schmidt are as accurate as the modified sweep, and take four
    matrix products where that takes a Python loop.
    """
    if rows.shape[0] == 0:
        return vector.new_zeros(0)
    columns = rows.T
    first = torch.mv(rows, vector)
    vector.addmv_(columns, first, alpha=-1)
    second = torch.mv(rows, vector)
    vector.addmv_(columns, second, alpha=-1)
    return first.add_(second)


def both_products(matrix: Tensor, right: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
    """(matrix @ right, left @ matrix) for a CPU matrix that is larger than the cache.

    Each block of rows is used twice while it is at hand, so memory is read once. NumPy's BLAS does
    this faster than torch's on some processors.
    """
    array, right_array, left_array = matrix.numpy(), right.numpy(), left.numpy()
    first, second = np.empty_like(left_array), np.zeros_like(right_array)
    rows = max(1, _BLOCK_BYTES // array[0].nbytes)
    with np.errstate(all="ignore"):
        for start in range(0, len(array), rows):
            block = slice(start, start + rows)
            first[block] = array[block] @ right_array
            second += left_array[block] @ array[block]
    return torch.from_numpy(first), torch.from_numpy(second)


def operator_norm(operator: Operator, like: Tensor, steps: int = 8) -> float:
    """A rough estimate, by a few steps of the power method."""
    vector = torch.arange(1, len(like) + 1, dtype=like.dtype, device=like.device).sin()
    vector, largest = vector / norm(vector), 0.0
    for _ in range(steps):
        vector = operator(vector)
        if not (length := safe_norm(vector)) > 0:
            break
        vector, largest = vector / length, max(largest, length)
    return largest
