"""A model's parameters as one flat vector."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from operator import attrgetter
from typing import Any

import torch
from torch import Tensor
from torch._utils import _unflatten_dense_tensors

from common.games._autograd import flat_piece
from common.linalg.buffers import joined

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

    For 16-bit parameters the vector is float32, so writing it `rounds`. They are `plain` if they
    are real, on the CPU, and of the vector's own type.
    """

    def __init__(self, tensors: list[Tensor]) -> None:
        self.tensors = tensors
        self.shapes = [list(tensor.shape) for tensor in tensors]
        self._shapes = [tensor.shape for tensor in tensors]
        self._forms = [torch.empty(real_view(tensor).shape, device="meta") for tensor in tensors]
        self.sizes = [tensor.numel() * (1 + tensor.is_complex()) for tensor in tensors]
        self._kinds: set[tuple[torch.dtype, torch.device]] = set()
        self.rounds = self.plain = self.overlap = False
        self.follow_move()

    def follow_move(self) -> bool:
        """Whether the device or the float type has changed, as by `model.to`, since last asked."""
        kinds = set(map(attrgetter("dtype", "device"), self.tensors))
        if kinds == self._kinds:
            return False
        samples = [_piece(tensor.new_empty(0)) for tensor in self.tensors]
        if len({(sample.dtype, sample.device) for sample in samples}) > 1:
            found = sorted(f"{dtype} on {device}" for dtype, device in kinds)
            raise ValueError(f"all parameters must share a float type and device: {found}")
        self._kinds, self.rounds = kinds, any(dtype.itemsize < 4 for dtype, _ in kinds)
        self.plain = kinds == {(self.like.dtype, torch.device("cpu"))}
        self.overlap = _overlap(self.tensors)
        return True

    def unresized(self) -> list[bool]:
        return [
            tensor.shape == shape for tensor, shape in zip(self.tensors, self._shapes, strict=True)
        ]

    def require_same_shapes(self) -> None:
        if not all(same := self.unresized()):
            old, new = self.shapes[index := same.index(False)], [*self.tensors[index].shape]
            raise ValueError(
                f"a parameter's shape has changed from {old} to {new}: build a new optimizer"
            )

    @property
    def like(self) -> Tensor:
        """An empty vector of the flat one's type and device."""
        return _piece(self.tensors[0].new_empty(0))

    @torch.no_grad()
    def read(self) -> Tensor:
        return widened(joined([*map(Tensor.flatten if self.plain else flat_piece, self.tensors)]))

    def as_stored(self, flat: Tensor) -> Tensor:
        """What `read` would give after `write(flat)`."""
        pieces = zip(flat.split(self.sizes), map(real_view, self.tensors), strict=True)
        return torch.cat([piece.to(tensor.dtype).to(flat) for piece, tensor in pieces])

    @torch.no_grad()
    def less(self, flat: Tensor, out: Tensor | None = None) -> Tensor:
        """How far the parameters have moved since `write(flat)`."""
        flat = self.as_stored(flat) if self.rounds else flat
        if len(flat) < _LARGE * len(self.tensors):
            return torch.sub(self.read(), flat, out=out)
        out = torch.empty_like(flat) if out is None else out
        for tensor, old, new in zip(
            self.tensors, flat.split(self.sizes), out.split(self.sizes), strict=True
        ):
            torch.sub(_piece(tensor), old, out=new)  # in one pass
        return out

    @torch.no_grad()
    def write(
        self, flat: Tensor, only: Sequence[bool] | None = None, instead_of: Tensor | None = None
    ) -> None:
        """Write every parameter, or those for which `only` is true.

        With `instead_of`, the vector that was written last, any change made since then is kept.
        """
        views = self.tensors if self.plain else [*map(real_view, self.tensors)]
        only = [True] * len(views) if only is None else only
        if not (tensors := [*compress(views, only)]):
            return

        def shaped(vector: Tensor) -> list[Tensor]:
            return [*compress(_unflatten_dense_tensors(vector, self._forms), only)]

        if instead_of is None:
            torch._foreach_copy_(tensors, shaped(flat))
        elif self.rounds or self.overlap:
            for tensor, old, new in zip(tensors, shaped(instead_of), shaped(flat), strict=True):
                tensor.copy_(new + (tensor - old.to(tensor.dtype)))
        else:  # in this order, a parameter that nobody has changed gets `flat` to the last bit
            torch._foreach_sub_(tensors, shaped(instead_of))
            torch._foreach_add_(tensors, shaped(flat))


def _overlap(tensors: list[Tensor]) -> bool:
    """Whether two tensors share an entry. An RNN's lie in one block of memory, but apart."""
    blocks: dict[int, list[Tensor]] = defaultdict(list)
    for tensor in map(real_view, tensors):
        blocks[tensor.untyped_storage().data_ptr()].append(tensor)
    for sharers in (each for each in blocks.values() if len(each) > 1):
        size = sharers[0].untyped_storage().nbytes() // sharers[0].element_size()
        taken = torch.zeros(size, dtype=torch.bool, device="cpu")
        for tensor in sharers:
            entries = taken.as_strided(tensor.shape, tensor.stride(), tensor.storage_offset())
            if entries.any():
                return True
            entries.fill_(True)
    return False


def _piece(tensor: Tensor) -> Tensor:
    return widened(flat_piece(tensor))


def widened(tensor: Tensor) -> Tensor:
    """In 16 bits, a small step or a slow decay would round to nothing."""
    return tensor.float() if tensor.dtype.itemsize < 4 else tensor


def real_view(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor
