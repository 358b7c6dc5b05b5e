"""Averaging over the ranks of a process group, so that a failure on one is a failure on all."""

from collections.abc import Callable, Sequence
from typing import Any

import torch.distributed as distributed
from torch import Tensor


class Ranks:
    def __init__(self, group: Any) -> None:
        if not (distributed.is_available() and distributed.is_initialized()):
            raise ValueError("process_group needs torch.distributed.init_process_group() first")
        if not isinstance(group, distributed.ProcessGroup):
            raise TypeError(
                "process_group must be a group that holds this rank, such as "
                f"torch.distributed.group.WORLD, got {group!r}"
            )
        self.group = group
        self.failure: BaseException | None = None  # held until the next reduction

    def first_ranks(self, vector: Tensor) -> Tensor:
        distributed.broadcast(vector, distributed.get_global_rank(self.group, 0), self.group)
        return vector

    def mean(
        self,
        compute: Callable[[], tuple[Tensor, Sequence[bool]]],
        like: Tensor,
        size: int,
        flags: int,
    ) -> tuple[Tensor, list[bool]]:
        """The mean of every rank's vector of `size`, and which `flags` any rank has set.

        It takes one reduction. A rank that fails still joins it, and then every rank raises.
        """
        message = like.new_zeros(size + flags + 2)
        error, self.failure = self.failure, None
        try:
            if error is None:
                vector, raised = compute()
                message[:size], message[size:-2] = vector, like.new_tensor(raised)
        except BaseException as caught:
            error = caught
        if error is not None:
            message[-1 if isinstance(error, FloatingPointError) else -2] = 1
        distributed.all_reduce(message, group=self.group)
        *found, failed, overflowed = message[size:].tolist()
        # Some methods recover from a FloatingPointError, so either all get one or none does.
        if error is not None and not (failed and isinstance(error, FloatingPointError)):
            raise error
        if failed:
            raise RuntimeError("the step failed on another rank, and is undone on all") from error
        if overflowed:
            raise FloatingPointError("a loss or gradient is not finite on another rank")
        return message[:size].div_(distributed.get_world_size(self.group)), [*map(bool, found)]
