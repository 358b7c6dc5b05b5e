"""What an update rule is."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import BOTH, Oracle, PerPlayer, Player, X, Y, pair
from common.methods._adaptive import Scaling, checked_scaling, moments, scaling_of
from common.methods._apart import state_of_movers

State = dict[str, Any]


class InnerSolveWarning(RuntimeWarning):
    """An inner solve stopped short of its tolerance, so a step was inexact."""


class Method(ABC):
    """Subclass this as a frozen dataclass, and write `step`.

    A field named `lr` is checked, and follows a learning-rate scheduler. If the class sets
    `same_batch = True`, all the gradients of a step in a race see one minibatch.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class SignDescent(Method):
    ...     lr: float
    ...
    ...     def step(self, game, z, state):
    ...         return game.descend(z, self.lr, game.field(z).sign())
    """

    #: Set this if `step` keeps its iterates feasible with `game.project`.
    projects: ClassVar[bool] = False
    #: Set this if `step` reads `game.turns` and sees to a step of one player itself. Otherwise each
    #: player takes such steps with its own copy of the state, and only its own part of z moves.
    #: The next step of both merges the copies: a tensor shaped like z takes each player's part from
    #: its copy, and all else comes from x's.
    takes_turns: ClassVar[bool] = False
    # The fields that a learning-rate scheduler scales together.
    _step_sizes: ClassVar[tuple[str, ...]] = ("lr",)

    def init(self, game: Oracle, z: Tensor) -> State:
        """The state before the first step. It must not evaluate the game."""
        return {}

    @abstractmethod
    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        """The next iterate. Assign tensors and numbers to `state`; change no tensor in place."""

    def adapted(
        self, game: Oracle, gradient: Tensor, state: State, player: Player = BOTH
    ) -> Tensor:
        """`gradient` as the method's own field `adaptive` scales it, or as it is if that is None.

        Args:
            game, state: Those of `step`. Each call updates the moments, which `state` keeps.
            gradient: What `game.field(z, player)` gave, or any direction of that size.
            player: Whose part of z the gradient is for.
        """
        if not hasattr(self, "adaptive"):
            raise TypeError(f"{type(self).__name__} needs a field adaptive, with a default of None")
        if self.adaptive is None or (scaling := checked_scaling("adaptive", self.adaptive)) is None:
            return gradient
        mean, root = moments(scaling, game, gradient, player, state)
        return torch.div(mean, root, out=root)

    def __post_init__(self) -> None:
        if hasattr(self, "lr"):
            self._check("lr", _checks.per_player, _checks.POSITIVE)
        if hasattr(self, "alternating"):
            self._check("alternating", _checks.flag)

    def _check(self, name: str, check: Callable[..., Any], *args: Any) -> None:
        object.__setattr__(self, name, check(name, getattr(self, name), *args))

    def _advance(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        """`step`, and then weight decay unless the step has seen to it."""
        before = game._decays
        new = self.step(game, z, state if self.takes_turns else state_of_movers(game, state))
        if game._decays == before and (decayed := game.decayed(new, z)) is not new:
            new = game.project(decayed)
        return (
            new if self.takes_turns else game.replace(z, game.movers, game.part(new, game.movers))
        )

    def _honours_constraints(self, players: Iterable[Player] = (X, Y)) -> bool:
        """Whether it can keep to constraints, where those of `players` need not be boxes."""
        # A Euclidean projection after a rescaled step has the wrong fixed points, but for a box.
        return self.projects and not any(scaling_of(self, player) for player in players)

    def _remembers_points(self) -> bool:
        """Whether the state goes stale when somebody edits the iterate between two steps."""
        return False

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:  # noqa: B027
        """Mend the state: the last step `left` one point, and this one may start from another."""

    def _core(self) -> "Method":
        """The method inside any wrappers."""
        return self

    def _lr(self) -> PerPlayer | None:
        return getattr(self, "lr", None)

    def _rescaled(self, factors: tuple[Any, Any], **changes: Any) -> Self:
        """A copy with each player's step sizes multiplied, by a number or one for each coordinate.

        It is unchecked, as a schedule may reach 0.
        """
        method, alike = copy.copy(self), all(isinstance(factor, float) for factor in factors)
        for name in self._step_sizes:
            if (value := getattr(self, name, None)) is not None:
                x, y = (size * factor for size, factor in zip(pair(value), factors, strict=True))
                changes[name] = x if alike and x == y else (x, y)
        for name, value in changes.items():
            object.__setattr__(method, name, value)
        return method


def require_method(method: Any) -> None:
    if not isinstance(method, Method):
        raise TypeError(f"method must be a method, such as methods.GDA(lr=0.1), got {method!r}")


def warn_inexact(method: Method, advice: str) -> None:
    # The text is constant, so that Python shows it once and not at every step.
    message = f"{type(method).__name__}'s inner solve stopped before it reached tol; {advice}"
    warnings.warn(message, InnerSolveWarning, stacklevel=2)


class AdaptiveMethod(Method):
    """A method that takes `adaptive=`."""

    adaptive: Scaling

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("adaptive", checked_scaling)


class TurnTaking(AdaptiveMethod):
    """A rule written for whoever's turn it is: both players at once, or x and then y."""

    alternating: bool
    projects = takes_turns = True

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        for player in game.turns if self.alternating else (BOTH,):
            new = game.decayed(self._move(game, z, player, state), z, player)
            own = game.movers if player is BOTH else player
            new = game.part(new, own) if player is BOTH else new
            z = game.replace(z, own, game.project(new, own))
            del new  # to make room for the next turn
        return z

    @abstractmethod
    def _move(self, game: Oracle, z: Tensor, player: Player, state: State) -> Tensor:
        """The player's new part of z."""
