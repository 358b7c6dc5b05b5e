"""Small operations that the solvers share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]


def norm(vector: Tensor) -> float:
    if vector.element_size() < 4:  # a square overflows half precision early
        vector = vector.float()
    return torch.dot(vector, vector).item() ** 0.5


def epsilon(like: Tensor) -> float:
    return torch.finfo(like.dtype).eps


def to_host(values: Tensor) -> np.ndarray:
    """Small systems are solved in float64 on the CPU, which not every device can do."""
    return values.cpu().double().numpy()


def from_host(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(values).to(device=like.device, dtype=like.dtype)


def orthogonalise(vector: Tensor, rows: Tensor) -> np.ndarray:
    """Remove from `vector`, in place, its parts along orthonormal `rows`, and return them.

    Two rounds of classical Gram-Schmidt are as accurate as the modified sweep, and take four
    matrix products where that takes a Python loop.
    """
    if rows.shape[0] == 0:
        return np.zeros(0)
    columns = rows.T
    first = torch.mv(rows, vector)
    vector.addmv_(columns, first, alpha=-1)
    second = torch.mv(rows, vector)
    vector.addmv_(columns, second, alpha=-1)
    return to_host(first.add_(second))


def operator_norm(operator: Operator, like: Tensor) -> float:
    """A rough estimate, by a few steps of the power method."""
    vector = torch.arange(1, len(like) + 1, dtype=like.dtype, device=like.device).sin()
    vector, largest = vector / norm(vector), 0.0
    for _ in range(8):
        vector = operator(vector)
        if not (length := norm(vector)) > 0:
            break
        vector, largest = vector / length, max(largest, length)
    return largest
