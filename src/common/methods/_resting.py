"""Keeping the state of a parameter still while the parameter is frozen or unused."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from common.games._oracle import Rest

Count = int | list[int]  # a list, with an entry for each tensor, once they differ


def unless_idle(rest: Rest | None, new: Tensor, old: Tensor | float) -> Tensor:
    return new if rest is None or rest.mask is None else torch.where(rest.mask, old, new)


def counted(count: Count, rest: Rest | None) -> Count:
    """One more for each tensor that takes part."""
    if isinstance(count, int):
        if rest is None or rest.mask is None:
            return count + 1
        count = [count] * len(rest.idle)
    assert rest is not None
    return [each + (not idle) for each, idle in zip(count, rest.idle, strict=True)]


def of_count(
    function: Callable[[int], float], count: Count, rest: Rest | None, like: Tensor
) -> Any:
    """`function` of each coordinate's count: a number if all that take part agree."""
    if isinstance(count, int):
        return function(count)
    assert rest is not None
    active = {each for each, idle in zip(count, rest.idle, strict=True) if not idle}
    if len(active) <= 1:
        return function(max(active, default=1))
    values = like.new_tensor([function(max(each, 1)) for each in count])
    return values.repeat_interleave(rest.sizes, output_size=len(like))
