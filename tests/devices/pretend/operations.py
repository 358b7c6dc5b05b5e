"""The rules for each operation that reaches a kernel, in backward passes too."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from .faults import known_fault
from .places import DEVICE, HOST, UNDECIDED, place, put, tensors_in
from .torch_tables import missing_on_mps

_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
# Beside the pointwise operations, these take a number that is a tensor on the host.
_TAKE_NUMBERS = {"fill", "fill_", "masked_fill", "masked_fill_", "index_fill_", *_INDEXING}
_READING = {"_local_scalar_dense", "equal", "allclose", "_linalg_check_errors"}


@dataclass
class Waits:
    """How often the host has waited for the device, and in which operations."""

    uploads: int = 0
    reads: int = 0
    causes: list = field(default_factory=list)
    replays: int = 0
    capturing: object = None  # the graph, during a capture

    def note(self, kind, cause):
        if self.capturing:
            raise RuntimeError(
                f"operation not permitted when stream is capturing ({kind}: {cause})"
            )
        setattr(self, kind, getattr(self, kind) + 1)
        self.causes.append(f"{kind}: {cause}")

    def clear(self):
        self.uploads, self.reads, self.causes = 0, 0, []


def refuse_float64(machine, tensor):
    if machine.kind == "mps" and tensor.dtype in (torch.float64, torch.complex128):
        raise TypeError("MPS has no float64")


def _order_in_memory(tensor):
    return tuple(step for size, step in zip(tensor.shape, tensor.stride(), strict=True) if size > 1)


class Operations(TorchDispatchMode):
    def __init__(self, machine, waits):
        super().__init__()
        self._machine, self._waits = machine, waits

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        with torch._C.DisableTorchFunction():
            run = partial(self._run, op, args, kwargs or {})
            graph = self._waits.capturing
            return graph.record(run, op, args, kwargs or {}) if graph else run()

    def _run(self, op, args, kwargs):
        machine, name = self._machine, op.overloadpacket.__name__
        if op.is_view or name == "set_":
            return op(*args, **kwargs)
        given = tensors_in((args, kwargs))
        places = set(map(place, given))
        if name in ("copy_", "_foreach_copy_"):
            for target, source in zip(tensors_in(args[0]), tensors_in(args[1]), strict=False):
                self._copy(target, source, blocking=not any(args[2:]))
            return op(*args, **kwargs)
        inherited = DEVICE if DEVICE in places else HOST if HOST in places else UNDECIDED
        where = machine.destination or inherited
        if inherited is DEVICE:
            self._check(op, name, args, kwargs, given)
        with self._stream(op, where):
            result = op(*args, **kwargs)
        for tensor in tensors_in(result):
            if not any(tensor is each for each in given):
                put(tensor, where)
                if where is DEVICE:
                    refuse_float64(machine, tensor)
        return result

    def _copy(self, target, source, blocking):
        if blocking and {place(target), place(source)} == {HOST, DEVICE}:
            self._waits.note("uploads" if place(target) is DEVICE else "reads", "copy_")

    def _check(self, op, name, args, kwargs, given):
        kind, waits = self._machine.kind, self._waits
        if kind == "mps" and op.__name__.removesuffix(".default") in missing_on_mps():
            raise NotImplementedError(f"MPS has no kernel for {op}")
        if issue := known_fault(kind, name, args):
            raise RuntimeError(f"{op} is silently wrong on {kind} here: pytorch/pytorch#{issue}")
        if name.startswith("_fused_adam"):  # it walks through weights and gradients in memory order
            for same in zip(*args[:4], strict=True):
                if len({_order_in_memory(tensor) for tensor in same}) > 1:
                    raise RuntimeError("params, grads and moments must have the same layout")
        strays = [tensor for tensor in given if place(tensor) is HOST]
        if name in _INDEXING and place(args[0]) is not HOST:
            indices = tensors_in(args[1])
            strays = [t for t in strays if not any(t is index for index in indices)]
            fills = name != "index" and len(indices) == 1 and place(args[2]) is not DEVICE
            for index in indices:
                if place(index) is HOST:
                    waits.note("uploads", "an index")
                elif index.dtype is torch.bool and not fills:
                    waits.note("reads", "a mask as an index")
        elif name in _READING or (
            torch.Tag.dynamic_output_shape in op.tags and kwargs.get("output_size") is None
        ):
            waits.note("reads", name)
        if torch.Tag.pointwise in op.tags or name in _TAKE_NUMBERS or name.startswith("_foreach"):
            written = tensors_in(kwargs.get("out", args[0])) if op._schema.is_mutable else []
            strays = [t for t in strays if t.ndim or any(t is each for each in written)]
        if strays:
            raise RuntimeError(f"{op} got tensors on two devices, {kind} and cpu")

    def _stream(self, op, where):
        if torch.Tag.nondeterministic_seeded not in op.tags or where is not DEVICE:
            return nullcontext()
        return (self._machine.generator or self._machine.default_generator).drawing()
