"""What every game shares: constraints, and turning a start (x0, y0) into a flat problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import Oracle, X, Y

Projection = Callable[[Tensor], Tensor]


class Shapes(NamedTuple):
    x: torch.Size
    y: torch.Size

    def unflatten(self, z: Tensor) -> tuple[Tensor, Tensor]:
        size_x = self.x.numel()
        return z[:size_x].view(self.x), z[size_x:].view(self.y)


class Game(ABC):
    """`project_x` and `project_y`, where given, map a point to the nearest feasible one."""

    def __init__(self, project_x: Projection | None, project_y: Projection | None) -> None:
        self.project_x, self.project_y = project_x, project_y
        for name, projection in (("project_x", project_x), ("project_y", project_y)):
            if projection is not None:
                _checks.function(name, projection)

    def _bind(
        self, x: Any, y: Any, names: tuple[str, str] = ("x0", "y0")
    ) -> tuple[Oracle, Tensor, Shapes]:
        """An oracle for points like (x, y), and that point as a new flat vector."""
        tensors = [
            _checks.real_tensor(name, value) for name, value in zip(names, (x, y), strict=True)
        ]
        typed = [t for t, raw in zip(tensors, (x, y), strict=True) if _checks.has_float_type(raw)]
        dtype = reduce(torch.promote_types, [t.dtype for t in typed or tensors])
        devices = {raw.device for raw in (x, y) if isinstance(raw, Tensor)}
        if len(devices) > 1:
            raise ValueError(f"{names[0]} is on {x.device} but {names[1]} is on {y.device}")
        device = devices.pop() if devices else self._device()
        z = torch.cat([tensor.to(device, dtype).reshape(-1) for tensor in tensors])
        shapes = Shapes(tensors[0].shape, tensors[1].shape)
        oracle = self._oracle(shapes, z, names)
        for player, projection, shape in (
            (X, self.project_x, shapes.x),
            (Y, self.project_y, shapes.y),
        ):
            if projection is not None:
                oracle._projections[player] = partial(
                    _project, f"project_{player}", projection, shape
                )
        return oracle, z, shapes

    def _device(self) -> torch.device:
        """Where a start given as plain numbers goes."""
        return torch.device("cpu")

    @abstractmethod
    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle: ...


def require_game(game: Any) -> None:
    if not isinstance(game, Game):
        raise TypeError(f"game must be a game, such as games.ZeroSum(f), got {type(game).__name__}")


def returned_like(name: str, value: Any, shape: torch.Size, like: Tensor) -> Tensor:
    """What a user's function returned for one player, as a flat tensor."""
    try:
        tensor = torch.as_tensor(value, dtype=like.dtype, device=like.device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must return tensors, got {type(value).__name__}") from error
    if tensor.shape != shape:
        raise ValueError(f"{name} returned shape {tuple(tensor.shape)}, expected {tuple(shape)}")
    return tensor.detach().reshape(-1)


def _project(name: str, projection: Projection, shape: torch.Size, flat: Tensor) -> Tensor:
    # The copy lets a projection work in place.
    return returned_like(name, projection(flat.view(shape).clone()), shape, flat)
