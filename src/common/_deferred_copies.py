"""Moving large tensors between a state and a checkpoint file, with no second copy in memory."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

LARGE_BYTES = 2**22

_deferred: ContextVar[list[weakref.ref[Tensor]] | None] = ContextVar("deferred", default=None)
_fillers = WeakIdKeyDictionary()


def is_large(tensor: Tensor) -> bool:
    return tensor.layout == torch.strided and tensor.nbytes >= LARGE_BYTES


@contextmanager
def deferring_copies() -> Iterator[None]:
    """Put off the copies that `host_copy` makes in this block, for a caller that only reads them.

    A tensor that somebody still holds at the end becomes a real copy then.
    """
    references: list[weakref.ref[Tensor]] = []
    token = _deferred.set(references)
    try:
        yield
    finally:
        _deferred.reset(token)
    for reference in references:
        if (tensor := reference()) is not None:
            tensor.data = tensor.to("cpu", copy=True)


def host_copy(tensor: Tensor) -> Tensor:
    if (references := _deferred.get()) is None or not (is_large(tensor) and tensor.is_contiguous()):
        return tensor.to("cpu", copy=True)
    stand_in = tensor.detach()
    references.append(weakref.ref(stand_in))
    return stand_in


def is_deferred(tensor: Tensor) -> bool:
    """Whether `tensor` stands for a copy on the CPU, wherever it is."""
    return any(reference() is tensor for reference in _deferred.get() or ())


def backed_by(tensor: Tensor, fill: Callable[[Tensor], None]) -> None:
    """Let `copy_to` get a mapped tensor's values from `fill`, so that its pages stay on disk."""
    _fillers[tensor] = fill, tensor._version


def copy_to(tensor: Tensor, device: torch.device, dtype: torch.dtype) -> Tensor:
    fill, version = _fillers.get(tensor, (None, None))
    if fill is None or tensor._version != version:
        return tensor.to(device, dtype, copy=True)
    copy = torch.empty(tensor.shape, dtype=dtype, device=device)
    fill(copy)
    return copy
