"""Methods that run another method."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from torch import Tensor

from common.games._oracle import Oracle, PerPlayer, Player, X, Y
from common.methods._method import Method, State, require_method


@dataclass(frozen=True)
class Wrapper(Method):
    """A method built on another, with which it shares its state and its step sizes."""

    method: Method

    takes_turns = True
    # Whether it steps from an iterate of its own, and so would ignore a wrapper around it.
    _outermost: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_method(self.method)
        inner = self.method
        while isinstance(inner, Wrapper):
            if type(inner) is type(self):  # the two would share their entries of the state
                raise ValueError(f"method already holds a {type(self).__name__}")
            if inner._outermost:
                outer, held = type(self).__name__, type(inner).__name__
                raise ValueError(f"{outer} has no effect on {held}; write {held}({outer}(...))")
            inner = inner.method

    def init(self, game: Oracle, z: Tensor) -> State:
        return self.method.init(game, z)

    def _honours_constraints(self, players: Iterable[Player] = (X, Y)) -> bool:
        return self.method._honours_constraints(players)  # their mixtures are feasible too

    def _core(self) -> Method:
        return self.method._core()

    def _lr(self) -> PerPlayer | None:
        return self.method._lr()

    def _rescaled(self, factors: tuple[Any, Any], **changes: Any) -> Self:
        return replace(self, method=self.method._rescaled(factors, **changes))
