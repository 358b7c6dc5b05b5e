"""A model's parameters as one flat vector."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import torch
from torch import Tensor


def collect(name: str, source: Any) -> list[Tensor]:
    """The distinct parameters in a tensor, a module, or any nesting of iterables of them."""
    found = list({id(tensor): tensor for tensor in _walk(name, source)}.values())
    if not any(tensor.numel() for tensor in found):
        raise ValueError(f"{name} has no parameters; a generator is empty after its first use")
    for tensor in found:
        if not tensor.is_floating_point():
            raise TypeError(f"{name} must hold float tensors, got {tensor.dtype}")
        if not tensor.is_leaf:
            raise ValueError(f"{name} holds a tensor computed from others; pass the leaf instead")
    return found


def _walk(name: str, source: Any) -> Iterable[Tensor]:
    if isinstance(source, Tensor):
        yield source
    elif isinstance(source, torch.nn.Module):
        yield from source.parameters()
    elif isinstance(source, tuple) and len(source) == 2 and isinstance(source[0], str):
        yield from _walk(name, source[1])  # from named_parameters()
    elif isinstance(source, Iterable) and not isinstance(source, str | dict | set):
        for item in source:
            yield from _walk(name, item)
    else:
        raise TypeError(
            f"{name} must hold tensors or modules in a fixed order, got {type(source).__name__}"
        )


class FlatParameters:
    """Copies between parameters and a flat vector, in logical order whatever their strides."""

    def __init__(self, tensors: list[Tensor]) -> None:
        kinds = {f"{tensor.dtype} on {tensor.device}" for tensor in tensors}
        if len(kinds) > 1:
            raise ValueError(f"all parameters must share a float type and device: {sorted(kinds)}")
        self.tensors = tensors
        self.shapes = [list(tensor.shape) for tensor in tensors]
        self._sizes = [tensor.numel() for tensor in tensors]

    @torch.no_grad()
    def read(self) -> Tensor:
        return torch.cat([tensor.reshape(-1) for tensor in self.tensors])

    @torch.no_grad()
    def write(self, flat: Tensor, only: Iterable[bool] | None = None) -> None:
        """Write every parameter, or those for which `only` is true."""
        pieces = zip(self.tensors, flat.split(self._sizes), strict=True)
        chosen = pieces if only is None else compress(pieces, only)
        pairs = [(tensor, piece.view_as(tensor)) for tensor, piece in chosen]
        if pairs:
            torch._foreach_copy_(*zip(*pairs, strict=True))
