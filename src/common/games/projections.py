"""Euclidean projections onto the sets that constrain a player."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

__all__ = ["box", "non_negative", "simplex"]


def box(lower: Any = -math.inf, upper: Any = math.inf) -> Callable[[Tensor], Tensor]:
    """The projection onto lower <= v <= upper. Bounds are numbers or arrays, finite or not.

    >>> box(-1, 1)(torch.tensor([0.5, -3.0]))
    tensor([ 0.5000, -1.0000])
    """
    low, high = (torch.as_tensor(b, dtype=torch.float64, device="cpu") for b in (lower, upper))
    if not (low <= high).all():
        raise ValueError(f"lower must be at most upper, got lower={lower} and upper={upper}")
    return _Box(low, high)


class _Box(NamedTuple):
    low: Tensor
    high: Tensor

    def __call__(self, v: Tensor) -> Tensor:
        return v.clamp(self.low.to(v), self.high.to(v))


def is_coordinatewise(projection: object) -> bool:
    """Whether it is known to treat each coordinate alone, so that rescaling them is harmless."""
    return projection is non_negative or isinstance(projection, _Box)


def non_negative(v: Tensor) -> Tensor:
    """Project `v` onto v >= 0, where Lagrange multipliers live."""
    return v.clamp(min=0)


def simplex(v: Tensor) -> Tensor:
    """Project `v` onto {t : t >= 0, sum(t) = 1} along its last axis.

    The projection is max(v - shift, 0), where the shift is the largest over k of
    (sum of the k largest entries - 1) / k.

    >>> simplex(torch.tensor([1.0, 0.5, -3.0]))
    tensor([0.7500, 0.2500, 0.0000])
    """
    if v.ndim == 0 or v.shape[-1] == 0:
        raise ValueError(f"v needs a last axis with an entry or more, got shape {tuple(v.shape)}")
    if v.shape[-1] == 1 < v.numel():  # each entry would be a simplex of its own, and become 1
        raise ValueError(f"simplex works along the last axis: flatten the column {tuple(v.shape)}")
    v = v - v.amax(-1, keepdim=True)  # changes nothing, but large entries would swallow the 1
    counts = torch.arange(1, v.shape[-1] + 1, device=v.device)
    shifts = (v.sort(-1, descending=True).values.cumsum(-1) - 1) / counts
    return (v - shifts.amax(-1, keepdim=True)).clamp(min=0)
