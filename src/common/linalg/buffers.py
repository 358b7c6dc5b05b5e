"""Large vectors whose memory is used again once nobody holds them.

On a CPU a new large tensor comes straight from the kernel, and its page faults cost several times
the arithmetic that fills it. A GPU's allocator already recycles.
"""

import weakref
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import torch
from torch import Tensor

_LEAST_SIZE = 2**15
_MOST_ON_HEAP = 2**25  # bytes; glibc maps anything larger on its own
_ALIGNMENT = 64  # as torch has it: BLAS may round otherwise at another


class Buffers:
    def __init__(self) -> None:
        self.free: dict[int, list[np.ndarray]] = defaultdict(list)
        self.highest: deque[Tensor] = deque(maxlen=2)
        self.gradients: dict[str, list[Tensor]] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """In this block, `spare` draws on these buffers."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Buffers, ()  # a copy starts empty


_in_use: ContextVar[Buffers | None] = ContextVar("buffers", default=None)


def spare(like: Tensor, size: int | None = None) -> Tensor | None:
    """A vector to give as `out=`, or None where torch may as well allocate its own."""
    if (buffers := _in_use.get()) is None:
        return None
    size = like.numel() if size is None else size
    if size < _LEAST_SIZE or not like.is_cpu:
        return None
    length = size * like.element_size()
    if not (free := buffers.free[length]):
        for others in buffers.free.values():  # so that no more is held than a step needs at once
            others.clear()
        free.append(np.empty(length + _ALIGNMENT, np.uint8))  # NumPy asks for huge pages
    memory = free.pop()
    array = memory[-memory.ctypes.data % _ALIGNMENT :][:length]
    weakref.finalize(array, free.append, memory)  # it lives for as long as any view of the vector
    return torch.from_numpy(array).view(like.dtype)


def hold_heap(gradients: Iterable[Tensor | None]) -> None:
    """Keep the gradient with the highest address alive, and so the memory below it at hand.

    Autograd allocates its own results. Once all are freed, malloc hands the top of its heap back to
    the kernel, and each backward pass faults it in again. Under torch, `.grad` prevents that.
    """
    if (buffers := _in_use.get()) is not None:
        large = (g for g in gradients if g is not None and g.numel() >= _LEAST_SIZE)
        on_heap = [
            g.detach() for g in large if g.is_cpu and not g.is_sparse and g.nbytes < _MOST_ON_HEAP
        ]
        buffers.highest.extend(sorted(on_heap, key=Tensor.data_ptr)[-1:])


def copied(vector: Tensor) -> Tensor:
    out = spare(vector)
    return vector.clone() if out is None else out.copy_(vector)


def joined(pieces: list[Tensor] | tuple[Tensor, ...]) -> Tensor:
    """`torch.cat` of vectors that are in no graph."""
    if _in_use.get() is None or len({piece.dtype for piece in pieces}) > 1:
        return torch.cat(pieces)
    return torch.cat(pieces, out=spare(pieces[0], sum(map(Tensor.numel, pieces))))
