"""Where a tensor pretends to be. The note is on its storage, so views and `.data` share it."""

import torch

HOST, DEVICE = "host", "device"
# Made inside one of torch's functions, which would have put it beside its arguments.
UNDECIDED = "undecided"


def _storage(tensor):
    with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
        while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
            tensor = torch._C._functorch.get_unwrapped(tensor)
        if tensor.layout is not torch.strided:
            tensor = tensor._values() if tensor.is_sparse else tensor.values()
        return tensor.untyped_storage()


def place(tensor):
    return getattr(_storage(tensor), "place", HOST)


def put(tensor, where):
    _storage(tensor).place = where
    return tensor


def tensors_in(value):
    if isinstance(value, torch.Tensor):
        with torch._C.DisableTorchFunction():
            return [] if value.is_meta else [value]
    if isinstance(value, dict):
        value = list(value.values())
    return (
        [t for item in value for t in tensors_in(item)] if isinstance(value, list | tuple) else []
    )
