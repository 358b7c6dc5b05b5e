"""Games given by their losses."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._autograd import AutogradOracle, Graph, gradient_pieces, scalar_loss, uncompiled
from common.games._conversions import Conversions
from common.games._game import Game, Projection, Shape, Shapes, shaped, size_of
from common.games._numpy import USE_GRADIENTS, came_from_numpy
from common.games._oracle import BOTH, Oracle, Player, X, Y

Loss = Callable[[Any, Any], Tensor]
_NAMES = {X: "f", Y: "g"}


class _FunctionOracle(AutogradOracle):
    def __init__(self, losses: dict[Player, Loss], shapes: Shapes) -> None:
        super().__init__(*map(size_of, shapes))
        self._losses, self._shapes = losses, shapes
        self._calls = 0
        self._sizes: Any = 0.0

    def _graph(self, z: Tensor, player: Player) -> Graph:
        self._calls += 1
        # Ever more seldom, so that it costs nothing: calls 1, 16, 256 and so on.
        if self._calls.bit_count() > 1 or self._calls.bit_length() % 4 != 1:
            return self._evaluate(z, player)
        return self._watched(z, player)

    def _verify(self, z: Tensor) -> None:
        with torch.enable_grad():
            self._watched(z, BOTH)

    def _watched(self, z: Tensor, player: Player) -> Graph:
        # A variable on its way to 0 keeps its earlier scale, up to 1.
        self._sizes = z.abs().clamp(min=self._sizes).clamp(max=1)
        with uncompiled():
            conversions = Conversions()
            graph = self._evaluate(z, player, conversions)
            if conversions.seen:
                sizes = z.abs().maximum(self._sizes)
                for owner in self._losses:
                    slopes = partial(self._value_and_gradient, owner)
                    conversions.require_harmless(_NAMES[owner], slopes, z, sizes, self.project)
        return graph

    def _value_and_gradient(self, owner: Player, z: Tensor) -> tuple[float, Tensor]:
        losses, leaves = self._evaluate(z, owner)
        return losses[owner].item(), torch.cat(gradient_pieces(losses[owner], leaves[BOTH]))

    def _evaluate(self, z: Tensor, player: Player, watch: Conversions | None = None) -> Graph:
        # A copy, since `x.data.clamp_()` in a loss would edit the iterate.
        flat = [part.detach().requires_grad_() for part in self.split(z.clone())]
        x, y = map(shaped, flat, self._shapes)
        wanted = [player] if player is not BOTH and Y in self._losses else list(self._losses)
        losses = {}
        for owner in wanted:
            name = _NAMES[owner]
            try:
                with watch or nullcontext():
                    value = self._losses[owner](x, y)
            except (RuntimeError, TypeError, AttributeError) as error:
                if "bitwise_xor" in str(error):
                    raise type(error)(f"{name} uses ^: write a power as x**2") from error
                if came_from_numpy(error):
                    raise type(error)(f"{name} failed: {error}. {USE_GRADIENTS}") from error
                error.add_note(
                    f"{name} was called with x of shape {_plain(self._shapes.x)} and y of shape "
                    f"{_plain(self._shapes.y)}, both {z.dtype}, as x0 and y0 are."
                )
                raise
            if not isinstance(value, Tensor):
                kind = type(value).__name__
                raise TypeError(f"{name} must return a tensor, got {kind}. {USE_GRADIENTS}")
            losses[owner] = scalar_loss(name, value)
        return Graph(losses, {X: flat[:1], Y: flat[1:], BOTH: flat})


def _plain(shape: Shape) -> object:
    return {k: tuple(v) for k, v in shape.items()} if isinstance(shape, dict) else tuple(shape)


class ZeroSum(Game):
    """min over x, max over y of `f(x, y)`, a scalar made with torch operations.

    Args:
        f: A function of (x, y), which have the form of the start: tensors, or dicts of them.
        project_x, project_y: Functions that map a player's point to the nearest feasible one.
    """

    def __init__(
        self, f: Loss, *, project_x: Projection | None = None, project_y: Projection | None = None
    ) -> None:
        super().__init__(project_x, project_y)
        _checks.function("f", f)
        self.f = f

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        return _FunctionOracle({X: self.f}, shapes)


class GeneralSum(Game):
    """x minimises `f(x, y)` and y minimises `g(x, y)`.

    Args:
        f, g: Functions of (x, y) that make a scalar with torch operations.
        project_x, project_y: Functions that map a player's point to the nearest feasible one.
    """

    def __init__(
        self,
        f: Loss,
        g: Loss,
        *,
        project_x: Projection | None = None,
        project_y: Projection | None = None,
    ) -> None:
        super().__init__(project_x, project_y)
        _checks.function("f", f)
        _checks.function("g", g)
        self.f, self.g = f, g

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        return _FunctionOracle({X: self.f, Y: self.g}, shapes)
