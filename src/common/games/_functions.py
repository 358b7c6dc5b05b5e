"""Games given by their losses."""

from collections.abc import Callable

from torch import Tensor

from common import _checks
from common.games._autograd import AutogradOracle, Graph, scalar_loss
from common.games._game import Game, Projection, Shapes
from common.games._oracle import BOTH, Oracle, Player, X, Y

Loss = Callable[[Tensor, Tensor], Tensor]


class _FunctionOracle(AutogradOracle):
    def __init__(self, losses: dict[Player, Loss], shapes: Shapes) -> None:
        super().__init__(shapes.x.numel(), shapes.y.numel())
        self._losses, self._shapes = losses, shapes

    def _graph(self, z: Tensor, player: Player) -> Graph:
        x, y = (part.detach().requires_grad_() for part in self._shapes.unflatten(z))
        wanted = [player] if player is not BOTH and Y in self._losses else list(self._losses)
        losses = {}
        for owner in wanted:
            name = "f" if owner is X else "g"
            try:
                value = self._losses[owner](x, y)
            except RuntimeError as error:
                error.add_note(
                    f"{name} was called with x of shape {tuple(x.shape)} and y of shape "
                    f"{tuple(y.shape)}, both {x.dtype}, as x0 and y0 are."
                )
                raise
            losses[owner] = scalar_loss(name, value)
        return Graph(losses, {X: [x], Y: [y], BOTH: [x, y]})


class ZeroSum(Game):
    """min over x, max over y of `f(x, y)`, a scalar made with torch operations."""

    def __init__(
        self, f: Loss, *, project_x: Projection | None = None, project_y: Projection | None = None
    ) -> None:
        super().__init__(project_x, project_y)
        _checks.function("f", f)
        self.f = f

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        return _FunctionOracle({X: self.f}, shapes)


class GeneralSum(Game):
    """x minimises `f(x, y)` and y minimises `g(x, y)`."""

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
