"""Argument checks whose errors name the argument."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor


class Range(NamedTuple):
    """A set of allowed numbers, and its name in an error."""

    description: str
    contains: Callable[[float], bool]


ANY = Range("finite", lambda value: True)
POSITIVE = Range("positive and finite", lambda value: value > 0)
NON_NEGATIVE = Range("finite and at least 0", lambda value: value >= 0)
FRACTION = Range("at least 0 and below 1", lambda value: 0 <= value < 1)
SIGNED_FRACTION = Range("above -1 and below 1", lambda value: -1 < value < 1)
WEIGHT = Range("above 0 and at most 1", lambda value: 0 < value <= 1)


def number(name: str, value: Any, allowed: Range = ANY) -> float:
    if isinstance(value, (Tensor, np.ndarray)) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, Real)):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not (math.isfinite(value) and allowed.contains(float(value))):
        raise ValueError(f"{name} must be {allowed.description}, got {value!r}")
    return float(value)


def per_player(name: str, value: Any, allowed: Range = ANY) -> float | tuple[float, float]:
    if not isinstance(value, tuple | list):
        return number(name, value, allowed)
    if len(value) != 2:
        raise ValueError(f"{name} must be a number or an (x, y) pair, got {value!r}")
    return number(name, value[0], allowed), number(name, value[1], allowed)


def count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def function(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, got {type(value).__name__}")


def all_finite(values: Tensor) -> bool:
    # A sum is one quick pass. It can overflow, so only a bad sum gets the exact test.
    return math.isfinite(values.sum().item()) or bool(values.isfinite().all())


def has_float_type(value: Any) -> bool:
    """Whether the caller chose a float type, as plain numbers and integers do not."""
    if isinstance(value, Tensor):
        return value.is_floating_point()
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


def real_tensor(name: str, value: Any) -> Tensor:
    """`value` as a finite float tensor: float64 unless it has a float type of its own."""
    if isinstance(value, Tensor):
        tensor = value.detach()
    else:
        try:
            tensor = torch.from_numpy(np.array(value, order="C"))
        except (TypeError, ValueError, RuntimeError) as error:
            raise TypeError(f"{name} must be a number or an array of numbers") from error
    if tensor.is_complex():
        raise TypeError(f"{name} must be real, got {tensor.dtype}")
    if tensor.numel() == 0:
        raise ValueError(f"{name} is empty")
    if not tensor.is_floating_point():
        tensor = tensor.double()
    if not all_finite(tensor):
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity")
    return tensor
