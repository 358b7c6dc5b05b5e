"""Keeping the state of a parameter still while the parameter is frozen or unused."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from common.games._oracle import IdleTensors
from common.linalg.buffers import spare

Count = int | list[int]  # a list, with an entry for each tensor, once they differ


def unless_idle(idle: IdleTensors | None, new: Tensor, old: Tensor | float) -> Tensor:
    if idle is None or idle.mask is None:
        return new
    old = old if isinstance(old, Tensor) else new.new_full((), old)
    return torch.where(idle.mask, old, new, out=spare(new))


def counted(count: Count, idle: Sequence[bool]) -> Count:
    """One more for each tensor that is not `idle`."""
    if isinstance(count, int):
        if not any(idle):
            return count + 1
        count = [count] * len(idle)
    return [each + (not flag) for each, flag in zip(count, idle, strict=True)]


def of_count(
    function: Callable[[int], float], count: Count, idle: IdleTensors | None, like: Tensor
) -> Any:
    """`function` of each coordinate's count: a number if all that take part agree."""
    if isinstance(count, int):
        return function(count)
    assert idle is not None
    active = {each for each, flag in zip(count, idle.flags, strict=True) if not flag}
    if len(active) <= 1:
        return function(max(active, default=1))
    values = like.new_tensor([function(max(each, 1)) for each in count])
    return values.repeat_interleave(idle.sizes, output_size=len(like))
