"""What every game shares: constraints, and turning a start (x0, y0) into a flat problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from common import _checks
from common.games._numpy import in_either_library
from common.games._oracle import Oracle, X, Y
from common.games.projections import is_coordinatewise, simplex

Projection = Callable[[Tensor], Tensor]


Shape = torch.Size | dict[str, torch.Size]  # a player is a tensor, or a dict of them


def size_of(shape: Shape) -> int:
    return sum(map(size_of, shape.values())) if isinstance(shape, dict) else shape.numel()


def shaped(flat: Any, shape: Shape) -> Any:
    """Views of a tensor or an array, whose last axis is the player's flat vector."""
    if not isinstance(shape, dict):
        return flat if len(shape) == 1 else flat.reshape((*flat.shape[:-1], *shape))
    ends = list(accumulate(map(size_of, shape.values()), initial=0))
    spans = zip(shape.items(), pairwise(ends), strict=True)
    return {name: shaped(flat[..., start:end], own) for (name, own), (start, end) in spans}


class Shapes(NamedTuple):
    x: Shape
    y: Shape

    def unflatten(self, z: Any) -> tuple[Any, Any]:
        size_x = size_of(self.x)
        return shaped(z[..., :size_x], self.x), shaped(z[..., size_x:], self.y)


class Game(ABC):
    """`project_x` and `project_y`, where given, map a point to the nearest feasible one."""

    def __init__(self, project_x: Projection | None, project_y: Projection | None) -> None:
        self.project_x, self.project_y = project_x, project_y
        for name, projection in (("project_x", project_x), ("project_y", project_y)):
            if projection is not None:
                _checks.function(name, projection)

    def oracle_at(self, x: Any, y: Any) -> tuple[Oracle, Tensor]:
        """The game as an update rule sees it, and the point (x, y) as a flat vector."""
        return self._bind(x, y, ("x", "y"))[:2]

    def _bind(
        self, x: Any, y: Any, names: tuple[str, str] = ("x0", "y0")
    ) -> tuple[Oracle, Tensor, Shapes]:
        """An oracle for points like (x, y), and that point as a new flat vector."""
        given = [_entries(name, value) for name, value in zip(names, (x, y), strict=True)]
        raw = [value for entries in given for _, value in entries]
        tensors = [_checks.real_tensor(*entry) for entries in given for entry in entries]
        typed = [t for t, value in zip(tensors, raw, strict=True) if _checks.has_float_type(value)]
        dtype = reduce(torch.promote_types, [t.dtype for t in typed or tensors])
        devices = {value.device for value in raw if isinstance(value, Tensor)}
        if len(devices) > 1:
            found = " and ".join(sorted(map(str, devices)))
            raise ValueError(f"{names[0]} and {names[1]} must be on one device, not {found}")
        device = devices.pop() if devices else self._device()
        if device.type == "mps" and not typed:  # it has no float64
            dtype = torch.float32
        z = torch.cat([tensor.to(device, dtype).reshape(-1) for tensor in tensors])
        sizes = (tensor.shape for tensor in tensors)
        shapes = Shapes(
            *(
                {k: next(sizes) for k in v} if isinstance(v, Mapping) else next(sizes)
                for v in (x, y)
            )
        )
        oracle = self._oracle(shapes, z, names)
        for player, projection, shape in (
            (X, self.project_x, shapes.x),
            (Y, self.project_y, shapes.y),
        ):
            if projection is not None:
                name, part = f"project_{player}", oracle.part(z, player)
                oracle._projections[player] = _on_flat(name, projection, shape, part)
        return oracle, z, shapes

    def _device(self) -> torch.device:
        """Where a start given as plain numbers goes."""
        return torch.device("cpu")

    @abstractmethod
    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle: ...


def require_game(game: Any) -> None:
    if not isinstance(game, Game):
        raise TypeError(f"game must be a game, such as games.ZeroSum(f), got {type(game).__name__}")


def _entries(name: str, value: Any) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        return [(name, value)]
    if not value:
        raise ValueError(f"{name} is empty")
    return [(f"{name}[{key!r}]", item) for key, item in value.items()]


def returned_like(name: str, value: Any, shape: Shape, like: Tensor) -> Tensor:
    """What a user's function returned for one player, as a flat tensor."""
    if isinstance(shape, dict):
        if not (isinstance(value, Mapping) and value.keys() == shape.keys()):
            raise TypeError(f"{name} must return a dict with the keys {list(shape)}")
        return torch.cat([returned_like(name, value[key], shape[key], like) for key in shape])
    if isinstance(value, np.ndarray):
        value = np.array(value, order="C")  # torch takes neither a reversed nor a read-only one
    try:
        tensor = torch.as_tensor(value, dtype=like.dtype, device=like.device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must return tensors, got {type(value).__name__}") from error
    if tensor.shape != shape:
        raise ValueError(f"{name} returned shape {tuple(tensor.shape)}, expected {tuple(shape)}")
    return tensor.detach().reshape(-1)


def _on_flat(name: str, projection: Projection, shape: Shape, start: Tensor) -> Projection:
    either = in_either_library(projection)

    def checked(flat: Tensor) -> Tensor:
        return returned_like(name, either(shaped(flat, shape)), shape, flat)

    if shape == start.shape and (projection is simplex or is_coordinatewise(projection)):
        checked(start)  # ours need no copy, and one check that their bounds fit
        return projection
    return checked
