"""A model's parameters as one flat vector."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import torch
from torch import Tensor

from common.games._autograd import flat_piece

_LARGE = 2**13


def collect(name: str, source: Any) -> list[Tensor]:
    """The distinct parameters in a tensor, a module, or any nesting of iterables of them."""
    found = list({id(tensor): tensor for tensor in _walk(name, source)}.values())
    if not any(tensor.numel() for tensor in found):
        raise ValueError(f"{name} has no parameters; a generator is empty after its first use")
    for tensor in found:
        if not (tensor.is_floating_point() or tensor.is_complex()):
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
    """Copies between parameters and a flat real vector, in logical order whatever their strides.

    For 16-bit parameters the vector is float32, so writing it `rounds`.
    """

    def __init__(self, tensors: list[Tensor]) -> None:
        self.tensors = tensors
        self.shapes = [list(tensor.shape) for tensor in tensors]
        self.sizes = [tensor.numel() * (1 + tensor.is_complex()) for tensor in tensors]
        self._kinds: set[tuple[torch.dtype, torch.device]] = set()
        self.rounds = False
        self.follow_move()

    def follow_move(self) -> bool:
        """Whether the device or the float type has changed, as by `model.to`, since last asked."""
        kinds = {(tensor.dtype, tensor.device) for tensor in self.tensors}
        if kinds == self._kinds:
            return False
        samples = [_piece(tensor.new_empty(0)) for tensor in self.tensors]
        if len({(sample.dtype, sample.device) for sample in samples}) > 1:
            found = sorted(f"{dtype} on {device}" for dtype, device in kinds)
            raise ValueError(f"all parameters must share a float type and device: {found}")
        self._kinds, self.rounds = kinds, any(dtype.itemsize < 4 for dtype, _ in kinds)
        return True

    @property
    def like(self) -> Tensor:
        """An empty vector of the flat one's type and device."""
        return _piece(self.tensors[0].new_empty(0))

    @torch.no_grad()
    def read(self) -> Tensor:
        return widened(torch.cat([flat_piece(tensor) for tensor in self.tensors]))

    def as_stored(self, flat: Tensor) -> Tensor:
        """What `read` would give after `write(flat)`."""
        pieces = zip(flat.split(self.sizes), map(real_view, self.tensors), strict=True)
        return torch.cat([piece.to(tensor.dtype).to(flat) for piece, tensor in pieces])

    @torch.no_grad()
    def less(self, flat: Tensor) -> Tensor:
        """`read() - flat`, in one pass over tensors that are large enough for that to pay."""
        if len(flat) < _LARGE * len(self.tensors):
            return self.read().sub_(flat)
        out = torch.empty_like(flat)
        for tensor, old, new in zip(
            self.tensors, flat.split(self.sizes), out.split(self.sizes), strict=True
        ):
            torch.sub(_piece(tensor), old, out=new)
        return out

    @torch.no_grad()
    def write(self, flat: Tensor, only: Iterable[bool] | None = None) -> None:
        """Write every parameter, or those for which `only` is true."""
        pieces = zip(map(real_view, self.tensors), flat.split(self.sizes), strict=True)
        chosen = pieces if only is None else compress(pieces, only)
        pairs = [(tensor, piece.view_as(tensor)) for tensor, piece in chosen]
        if pairs:
            torch._foreach_copy_(*zip(*pairs, strict=True))


def _piece(tensor: Tensor) -> Tensor:
    return widened(flat_piece(tensor))


def widened(tensor: Tensor) -> Tensor:
    """In 16 bits, a small step or a slow decay would round to nothing."""
    return tensor.float() if tensor.dtype.itemsize < 4 else tensor


def real_view(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor
