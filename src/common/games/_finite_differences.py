"""Games given by their gradients alone."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._game import Game, Projection, Shapes, returned_like, size_of
from common.games._numpy import in_either_library
from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y
from common.linalg.vectors import epsilon, norm

Gradients = Callable[[Tensor, Tensor], tuple[Any, Any]]


class FromGradients(Game):
    """A game that autograd cannot see into.

    `grad_f(x, y)` returns the pair (df/dx, df/dy), and `grad_g` the same of g; without `grad_g`
    the game is zero-sum. A Hessian product is a central difference of two gradients, and counts
    as those two evaluations. The functions get tensors, or NumPy arrays if only those work.

    Args:
        grad_f: The gradient of x's loss.
        grad_g: The gradient of y's loss, if that is not -f.
        project_x, project_y: Functions that map a player's point to the nearest feasible one.
    """

    def __init__(
        self,
        grad_f: Gradients,
        grad_g: Gradients | None = None,
        *,
        project_x: Projection | None = None,
        project_y: Projection | None = None,
    ) -> None:
        super().__init__(project_x, project_y)
        _checks.function("grad_f", grad_f)
        if grad_g is not None:
            _checks.function("grad_g", grad_g)
        self.grad_f, self.grad_g = grad_f, grad_g

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        return _GradientOracle(self, shapes)


class _GradientOracle(Oracle):
    def __init__(self, game: FromGradients, shapes: Shapes) -> None:
        super().__init__(*map(size_of, shapes))
        self._game, self._shapes = game, shapes
        given = {"grad_f": game.grad_f, "grad_g": game.grad_g}
        self._functions = {name: in_either_library(f) for name, f in given.items() if f}

    def _gradient(self, loss: Player, z: Tensor) -> Tensor:
        name = "grad_f" if loss is X else "grad_g"
        result = self._functions[name](*self._shapes.unflatten(z))
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(f"{name} must return a pair: the gradients in x and in y")
        parts = zip(result, self._shapes, strict=True)
        return torch.cat([returned_like(name, part, shape, z) for part, shape in parts])

    def _field(self, z: Tensor, player: Player) -> Tensor:
        if self._game.grad_g is None:
            field = self._gradient(X, z)
            self.part(field, Y).neg_()
            return self.part(field, player)
        if player is BOTH:
            return torch.cat((self._field(z, X), self._field(z, Y)))
        return self.part(self._gradient(player, z), player)

    def _linearize(self, z: Tensor) -> Linearization:
        # This length balances the rounding and truncation errors of a central difference.
        reach = epsilon(z) ** (1 / 3) * max(1.0, norm(z))

        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            self._count(rows)  # the second of the two gradients
            width = reach / (norm(vector) or 1.0)
            offset = self.replace(torch.zeros_like(z), columns, vector * width)
            change = self._gradient(loss, z + offset) - self._gradient(loss, z - offset)
            return self.part(change, rows) / (2 * width)

        zero_sum = self._game.grad_g is None
        return Linearization(self, self._field(z, BOTH), product, zero_sum=zero_sum)
