"""The rules for what Python asks of torch: devices by name, moves, generators and autocast."""

from contextlib import contextmanager

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from .operations import refuse_float64
from .places import DEVICE, HOST, UNDECIDED, place, put, tensors_in
from .randomness import DeviceGenerator
from .torch_tables import autocast_list

_FROM_DATA = {"tensor", "as_tensor", "asarray", "new_tensor"}
_SIXTEEN_BITS = (torch.float16, torch.bfloat16)


class _Move(torch.autograd.Function):
    @staticmethod
    def forward(context, tensor, where, waits, blocking):
        context.way_back = place(tensor), waits, True
        if blocking:
            waits.note("uploads" if where is DEVICE else "reads", "a move")
        return put(tensor.clone(), where)

    @staticmethod
    def backward(context, gradient):
        return _Move.apply(gradient, *context.way_back), None, None, None


class Calls(TorchFunctionMode):
    def __init__(self, machine, waits):
        super().__init__()
        self._machine, self._waits = machine, waits

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(function, "__name__", "")
        own = place(args[0]) if args and isinstance(args[0], Tensor) else None
        if name == "__get__":
            return self._attribute(function, args[0], own)
        if name == "_parse_to":
            return function(*args, **kwargs)
        if name in ("to", "cpu", "cuda", "type_as") and not args[0].is_meta:
            return self._to(name, *args, **kwargs)
        if name == "pin_memory":
            return args[0].clone()
        if name == "__deepcopy__":
            with torch._C._DisableTorchDispatch():
                return put(function(*args, **kwargs), own)
        if own is DEVICE and name in ("numpy", "__array__"):
            if not kwargs.get("force"):
                raise TypeError(f"can't convert {self._machine.device} device type tensor to numpy")
            return self._to("cpu", args[0].detach()).numpy()
        if own is DEVICE and name == "tolist":
            self._waits.note("reads", name)
        if name in ("tolist", "__repr__"):
            with torch._C._DisableTorchDispatch():
                return function(*args, **kwargs)
        if name in _FROM_DATA:
            return self._from_data(name, function, args, kwargs)
        return self._compute(name, function, args, kwargs)

    def _attribute(self, getter, tensor, own):
        machine = self._machine
        if own is DEVICE:
            answers = {"device": machine.device, "is_cpu": False, f"is_{machine.kind}": True}
            if (name := getattr(getter.__self__, "__name__", "")) in answers:
                return answers[name]
        return getter(tensor)

    def _place_of(self, device):
        """None for no device, and for one that is neither the host nor the pretended one."""
        if device is None:
            return None
        device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
        if device.type == self._machine.kind and device.index:
            raise RuntimeError(f"invalid device ordinal: {device}")
        return {"cpu": HOST, self._machine.kind: DEVICE}.get(device.type)

    def _to(self, name, tensor, *args, copy=False, **kwargs):
        if name in ("cpu", "cuda"):
            args = (name,)
        device, dtype, lazily, layout = torch._C._nn._parse_to(*args, **kwargs)
        like = args[0] if args and isinstance(args[0], Tensor) else None
        where = self._place_of(device) if like is None or like.is_meta else place(like)
        options = {"memory_format": layout or torch.preserve_format, "copy": copy}
        if where in (None, UNDECIDED, place(tensor)):
            return tensor.to(None if where else device, dtype, **options)
        moved = _Move.apply(tensor, where, self._waits, not lazily) if where is HOST else tensor
        moved = moved.to(dtype=dtype, **options)
        if where is HOST:
            return moved
        refuse_float64(self._machine, moved)
        return _Move.apply(moved, where, self._waits, not lazily)

    def _from_data(self, name, function, args, kwargs):
        data = args[-1] if args else None
        device = kwargs.get("device")
        where = self._place_of(device)
        if where:
            kwargs["device"] = "cpu"
        elif device is None and isinstance(args[0] if args else None, Tensor):
            where = place(args[0])
        result = function(*args, **kwargs)
        if result.is_meta:
            return result
        if not isinstance(data, Tensor):
            put(result, HOST)
        if (where := where or HOST) is place(result):
            return result
        wants_gradient = result.is_leaf and result.requires_grad
        source = result.detach() if wants_gradient else result
        moved = self._to("to", source, self._machine.device if where is DEVICE else "cpu")
        return moved.requires_grad_() if wants_gradient else moved

    def _compute(self, name, function, args, kwargs):
        machine, places = self._machine, set(map(place, tensors_in((args, kwargs))))
        if destination := self._place_of(kwargs.get("device")):
            kwargs["device"] = "cpu"
        if kwargs.get("pin_memory"):
            kwargs["pin_memory"] = False
        where = destination or (DEVICE if DEVICE in places else HOST)
        generator = kwargs.get("generator")
        if generator is not None and isinstance(generator, DeviceGenerator) != (where is DEVICE):
            wanted = machine.kind if where is DEVICE else "cpu"
            raise RuntimeError(f"Expected a '{wanted}' device type for generator")
        if generator is not None and where is DEVICE:
            kwargs["generator"] = None
        before = machine.destination, machine.generator
        machine.destination, machine.generator = destination, generator
        try:
            if where is DEVICE and torch.is_autocast_enabled(machine.kind):
                args = _as_autocast_has_them(name, args, kwargs)
            with _autocast_of(machine.kind if where is DEVICE else "cpu"):
                result = function(*args, **kwargs)
        finally:
            machine.destination, machine.generator = before
        for tensor in tensors_in(result):
            if place(tensor) is UNDECIDED:
                put(tensor, where)
        return result


@contextmanager
def _autocast_of(kind):
    """Let the CPU's autocast follow the settings for `kind`."""
    before = torch.is_autocast_enabled("cpu"), torch.get_autocast_dtype("cpu")
    if kind == "cpu" or not (before[0] or torch.is_autocast_enabled(kind)):
        yield
        return
    torch.set_autocast_enabled("cpu", torch.is_autocast_enabled(kind))
    torch.set_autocast_dtype("cpu", torch.get_autocast_dtype(kind))
    try:
        yield
    finally:
        torch.set_autocast_enabled("cpu", before[0])
        torch.set_autocast_dtype("cpu", before[1])


def _as_autocast_has_them(name, args, kwargs):
    """A GPU's autocast computes more functions in float32 than the CPU's, such as sum and pow."""
    name = {"__pow__": "pow", "square": "pow", "linalg_norm": "norm"}.get(name, name)
    always = autocast_list("FP32") | autocast_list("FP32_SET_OPT_DTYPE") | {"norm"}
    mixed = any(tensor.dtype is torch.float32 for tensor in tensors_in(args))
    if "out" in kwargs or not (name in always or (mixed and name in autocast_list("PROMOTE"))):
        return args
    return [a.float() if isinstance(a, Tensor) and a.dtype in _SIXTEEN_BITS else a for a in args]
