"""CUDA graphs. A capture lists kernels and their addresses, and a replay runs no Python.

A capture computes nothing, and allows no read, upload or random draw. Numbers from the host are
fixed at their values of that time. A replay that meets freed memory is an error.
"""

import weakref
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from .places import HOST, place, tensors_in


class _Address:
    def __init__(self, tensor):
        self._storage, self._dtype = weakref.ref(tensor.untyped_storage()), tensor.dtype
        self._view = tensor.storage_offset(), tensor.shape, tensor.stride()

    def tensor(self):
        if (storage := self._storage()) is None:
            raise RuntimeError("a replay used memory that has been freed")
        return torch.empty(0, dtype=self._dtype).set_(storage, *self._view)


def _fixed(tensor):
    return tensor.clone() if place(tensor) is HOST else _Address(tensor)


@contextmanager
def _bare():
    with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch(), torch.no_grad():
        yield


class Graph:
    def __init__(self, waits):
        self.waits, self._kernels = waits, []
        self._pool, self._outside = {}, {}  # storages that the capture made, and those it met

    def record(self, run, op, args, kwargs):
        """It has to `run`, for the results' shapes. `undo` takes that back."""
        given = [t for t in tensors_in((args, kwargs)) if place(t) is not HOST]
        for storage in map(Tensor.untyped_storage, given):
            if id(storage) not in self._pool and id(storage) not in self._outside:
                self._outside[id(storage)] = storage, storage.clone()
        result = run()
        made = [t for t in tensors_in(result) if place(t) is not HOST]
        if op.is_view or not (given or made):
            return result
        if torch.Tag.nondeterministic_seeded in op.tags:
            raise RuntimeError("this generator is not registered with the graph")
        for storage in map(Tensor.untyped_storage, made):
            if id(storage) not in self._outside:
                self._pool[id(storage)] = storage
        self._kernels.append((op, *tree_map_only(Tensor, _fixed, (args, kwargs, result))))
        return result

    def undo(self):
        with _bare():
            for storage, before in self._outside.values():
                storage.copy_(before)
            for storage in self._pool.values():
                storage.fill_(255)  # NaN in every float type
        self._outside = {}

    def replay(self):
        self.waits.replays += 1
        with _bare():
            for op, *places in self._kernels:
                args, kwargs, results = tree_map_only(_Address, _Address.tensor, places)
                new = tensors_in(op(*args, **kwargs))
                for result, value in zip(tensors_in(results), new, strict=True):
                    result.copy_(value)


@contextmanager
def capturing(graph, stream=None):
    graph.waits.capturing = graph
    try:
        yield
    finally:
        graph.waits.capturing = None
        graph.undo()
