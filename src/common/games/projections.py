"""Euclidean projections onto the sets that constrain a player.

For a player that is a dict, `ball` takes all its tensors together, and the others each in turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from common import _checks

__all__ = ["ball", "box", "non_negative", "simplex"]


def box(lower: Any = -math.inf, upper: Any = math.inf) -> Callable[[Tensor], Tensor]:
    """The projection onto lower <= v <= upper.

    Args:
        lower, upper: Numbers or arrays, finite or not.

    >>> box(-1, 1)(torch.tensor([0.5, -3.0]))
    tensor([ 0.5000, -1.0000])
    """
    bounds = (b.cpu() if isinstance(b, Tensor) else b for b in (lower, upper))
    low, high = (torch.as_tensor(b, dtype=torch.float64, device="cpu") for b in bounds)
    if not (low <= high).all():
        raise ValueError(f"lower must be at most upper, got lower={lower} and upper={upper}")
    return _Box(low, high)


@dataclass(frozen=True, eq=False)
class _Box:
    low: Tensor
    high: Tensor

    def __call__(self, v: Any) -> Any:
        if isinstance(v, dict):
            return {name: self(part) for name, part in v.items()}
        if not (v.is_cpu or self.low.ndim or self.high.ndim):  # numbers need no upload
            return v.clamp(self.low.to(v.dtype).item(), self.high.to(v.dtype).item())
        return v.clamp(self.low.to(v), self.high.to(v))


def is_coordinatewise(projection: object) -> bool:
    """Whether it is known to treat each coordinate alone, so that rescaling them is harmless."""
    return projection is non_negative or isinstance(projection, _Box)


def ball(radius: float = 1) -> Callable[[Tensor], Tensor]:
    """The projection onto the Euclidean ball around the origin, over all of a player's entries.

    Args:
        radius: The greatest norm that is feasible.

    >>> ball(5)(torch.tensor([6.0, 8.0]))
    tensor([3., 4.])
    """
    return partial(_onto_ball, _checks.number("radius", radius, _checks.POSITIVE))


def _onto_ball(radius: float, v: Any) -> Any:
    parts = v.values() if isinstance(v, dict) else [v]
    flat = torch.cat([part.reshape(-1) for part in parts])
    peak = flat.abs().max().clamp(min=torch.finfo(flat.dtype).tiny)  # squares could overflow
    factor = (radius / peak / (flat / peak).norm()).clamp(max=1)
    return {name: part * factor for name, part in v.items()} if isinstance(v, dict) else v * factor


def non_negative(v: Any) -> Any:
    """Project `v` onto v >= 0, where Lagrange multipliers live."""
    return (
        {name: non_negative(part) for name, part in v.items()}
        if isinstance(v, dict)
        else v.clamp(min=0)
    )


def simplex(v: Any) -> Any:
    """Project `v` onto {t : t >= 0, sum(t) = 1} along its last axis.

    The projection is max(v - shift, 0), where the shift is the largest over k of
    (sum of the k largest entries - 1) / k.

    >>> simplex(torch.tensor([1.0, 0.5, -3.0]))
    tensor([0.7500, 0.2500, 0.0000])
    """
    if isinstance(v, dict):
        return {name: simplex(part) for name, part in v.items()}
    if v.ndim == 0 or v.shape[-1] == 0:
        raise ValueError(f"v needs a last axis with an entry or more, got shape {tuple(v.shape)}")
    if v.shape[-1] == 1 < v.numel():  # each entry would be a simplex of its own, and become 1
        raise ValueError(f"simplex works along the last axis: flatten the column {tuple(v.shape)}")
    v = v - v.amax(-1, keepdim=True)  # changes nothing, but large entries would swallow the 1
    counts = torch.arange(1, v.shape[-1] + 1, device=v.device)
    shifts = (v.sort(-1, descending=True).values.cumsum(-1) - 1) / counts
    return (v - shifts.amax(-1, keepdim=True)).clamp(min=0)
