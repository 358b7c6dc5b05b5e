"""Checks that turn a caller's numbers, lists, arrays and tensors into float64 arrays."""

from typing import Any

import numpy as np
import torch

from common import _checks


def real_array(value: Any, name: str) -> np.ndarray:
    return _checks.real_tensor(name, value).cpu().double().numpy()


def real_matrix(value: Any, name: str, square: bool = False) -> np.ndarray:
    array = real_array(value, name)
    if array.ndim != 2 or (square and array.shape[0] != array.shape[1]):
        kind = "square matrix" if square else "matrix"
        raise ValueError(f"{name} must be a {kind}, got shape {array.shape}")
    return array


def nonzero_singular_values(values: Any) -> np.ndarray:
    """Drop the values that are zero to rounding: no iterate moves along a null space."""
    array = np.atleast_1d(real_array(values, "singular_values"))
    if array.ndim > 1:
        raise ValueError(
            f"singular_values must be a number or a vector, got shape {array.shape}; "
            "for a matrix A pass numpy.linalg.svdvals(A)"
        )
    if (array < 0).any() or not array.any():
        raise ValueError("singular_values must be non-negative, and at least one positive")
    single = getattr(values, "dtype", None) in (np.float32, torch.float32)
    rounding = 2 * np.sqrt(array.size) * np.finfo(np.float32 if single else float).eps
    return array[array > rounding * array.max()]
