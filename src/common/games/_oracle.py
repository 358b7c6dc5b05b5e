"""A game as an update rule sees it: one flat vector z = (x, y), and derivatives on demand."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import NamedTuple

import torch
from torch import Tensor

from common.linalg.buffers import joined, spare

PerPlayer = float | tuple[float, float]


class Player(StrEnum):
    X = "x"
    Y = "y"
    BOTH = "both"


X, Y, BOTH = Player.X, Player.Y, Player.BOTH
OPPONENT = {X: Y, Y: X}


class DenseGame(NamedTuple):
    """The field is offset + (A y, -A'x), plus each player's curvature times its own part."""

    A: Tensor
    offset: Tensor
    curvatures: dict[Player, Tensor]


class IdleTensors(NamedTuple):
    """Which of a player's tensors sit this step out, as frozen and unused ones do under torch."""

    flags: tuple[bool, ...]
    sizes: Tensor
    mask: Tensor | None  # the same for each coordinate; None if no tensor is idle


def pair(value: PerPlayer) -> tuple[float, float]:
    return value if isinstance(value, tuple) else (value, value)


class Oracle(ABC):
    """Answers an update rule's questions and counts them.

    Treat every tensor that goes in or comes out as read-only. An argument `player` says whose
    part of z the vectors are. The members without an underscore are for a method's `step`, which
    may read `size_x` and `size_y`, and add to `inner_iterations` if it has an inner solver. A step
    that sets `takes_turns` sees to critic steps itself, by `turns`, `movers` and `ends_round`.
    """

    _is_quadratic = False  # whether it is known to be zero-sum with a constant Hessian
    products_checked = False  # by `checked_linearization`

    def __init__(self, size_x: int, size_y: int) -> None:
        self.size_x, self.size_y = size_x, size_y
        self.evaluations = 0
        self.inner_iterations = 0
        #: Who moves in this step, in the order in which they take turns.
        self.turns: tuple[Player, ...] = (X, Y)
        #: Whether with this step both players have moved since the last round ended.
        self.ends_round = True
        self._projections: dict[Player, Callable[[Tensor], Tensor]] = {}
        self._peeked: tuple[Tensor, Tensor] | None = None
        self._deadline = math.inf  # for a long inner solve, on the clock of perf_counter
        self._decays = 0  # how often weight decay has been applied

    @property
    def movers(self) -> Player:
        """X or Y in a step of one player, and otherwise BOTH."""
        return self.turns[0] if len(self.turns) == 1 else BOTH

    def field(self, z: Tensor, player: Player = BOTH) -> Tensor:
        """Each player's gradient of its own loss, (df/dx, dg/dy). Both descend along it.

        It is zero for a player that does not move in this step.
        """
        self._count(player)
        if self._peeked is not None and self._peeked[0] is z:
            field, self._peeked = self._peeked[1], None
            return self.part(field, player)
        return self._field(z, player)

    def linearize(self, z: Tensor) -> "Linearization":
        """The field at z with its derivatives. Use them before you evaluate anywhere else."""
        self._count(BOTH)
        return self._linearize(z)

    @contextmanager
    def aside(self, z: Tensor) -> Iterator[tuple["Oracle", Tensor]]:
        """The same game and point, for evaluations that are no part of the step."""
        yield copy.copy(self), z

    def part(self, z: Tensor, player: Player) -> Tensor:
        if player is BOTH:
            return z
        return z[: self.size_x] if player is X else z[self.size_x :]

    def split(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return z[: self.size_x], z[self.size_x :]

    def replace(self, z: Tensor, player: Player, part: Tensor) -> Tensor:
        """A new z in which the player's part is `part`."""
        if player is BOTH:
            return part
        return joined((part, z[self.size_x :]) if player is X else (z[: self.size_x], part))

    def scale(self, factor: PerPlayer, vector: Tensor, player: Player = BOTH) -> Tensor:
        """`factor * vector`, where `factor` may be an (x, y) pair."""
        if not isinstance(factor, tuple):
            return torch.mul(vector, factor, out=spare(vector))
        if player is not BOTH:
            return torch.mul(vector, factor[player is Y], out=spare(vector))
        return joined([self.scale(factor, self.part(vector, own), own) for own in (X, Y)])

    def descend(
        self, start: Tensor, rate: PerPlayer, direction: Tensor, player: Player = BOTH
    ) -> Tensor:
        """`start - rate * direction`, where `rate` may be an (x, y) pair."""
        if isinstance(rate, tuple):
            return torch.sub(start, self.scale(rate, direction, player), out=spare(start))
        return torch.add(start, direction, alpha=-rate, out=spare(start))

    @property
    def constrained(self) -> bool:
        return bool(self._projections)

    def project(self, vector: Tensor, player: Player = BOTH) -> Tensor:
        """The nearest feasible point."""
        if not self._projections:
            return vector
        if player is BOTH:
            x, y = self.split(vector)
            return joined((self.project(x, X), self.project(y, Y)))
        return self._projections[player](vector) if player in self._projections else vector

    def _residual(self, z: Tensor) -> Tensor:
        """What vanishes at an equilibrium, for the stopping test.

        It is not counted, but the method's next request for the field at z is served from it.
        """
        field = self._field(z, BOTH)
        self._peeked = (z, field)
        if not self._projections:
            return field
        # Where nothing is cut off, use the field itself: z - (z - field) would round it away.
        moved = z - field
        feasible = self.project(moved)
        return torch.where((moved == feasible) | field.isinf(), field, z - feasible)

    def _verify(self, z: Tensor) -> None:  # noqa: B027
        """Raise or warn if the derivatives near z are not those of the user's function."""

    def _dense(self) -> "DenseGame | None":
        """The arrays of a game that is given by dense matrices, for compiled steps."""
        return None

    # Only a training loop gives the methods from here to `_rebase` anything to do.

    def decayed(self, new: Tensor, old: Tensor, player: Player = BOTH) -> Tensor:
        """The player's `new` part, less the weight decay of its part of the whole point `old`.

        A step that does not call this has the decay taken from its result.
        """
        self._decays += 1
        return self._decayed(new, old, player)

    def edited(self, vector: Tensor, player: Player = BOTH) -> Tensor:
        """`vector` plus what the closure has done to the parameters in this step.

        A step that does not call this has those changes added to its result.
        """
        return vector

    def disturbed(self) -> bool:
        """Whether somebody has edited, frozen or thawed a parameter since the last step.

        It first raises the error of any gradient so far that was not finite.
        """
        return False

    def _idle(self, player: Player) -> IdleTensors | None:
        """As of the player's last gradient."""
        return None

    def _decayed(self, new: Tensor, old: Tensor, player: Player = BOTH) -> Tensor:
        return new

    def _rebase(self, z: Tensor) -> None:  # noqa: B027
        """Evaluate the parameters that do not move at z, and not where the step found them."""

    def _count(self, player: Player) -> None:
        self.evaluations += 2 if player is BOTH else 1

    @abstractmethod
    def _field(self, z: Tensor, player: Player) -> Tensor: ...

    @abstractmethod
    def _linearize(self, z: Tensor) -> "Linearization": ...


# (loss, rows, columns, vector): a block of the Hessian of X's or Y's loss, times the vector.
HessianProduct = Callable[[Player, Player, Player, Tensor], Tensor]


class Linearization:
    """The field at one point and its derivatives, never formed as matrices."""

    def __init__(
        self,
        oracle: Oracle,
        field: Tensor,
        product: HessianProduct,
        *,
        zero_sum: bool,
        losses: Iterable[Tensor] = (),
    ) -> None:
        self.field = field
        self.zero_sum = zero_sum
        self.losses = tuple(losses)  # if the products are autograd's, what it differentiates
        self._oracle = oracle
        self._product = product

    def hessian(self, loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
        """The (rows, columns) block of the Hessian of f (`loss` is X) or g (Y), times `vector`."""
        self._oracle._count(rows)
        if self.zero_sum and loss is Y:
            return -self._product(X, rows, columns, vector)
        return self._product(loss, rows, columns, vector)

    def response(self, player: Player, move: Tensor) -> Tensor:
        """How the player's gradient changes when the opponent makes `move`."""
        return self.hessian(player, player, OPPONENT[player], move)

    def jacobian(self, vector: Tensor) -> Tensor:
        """How the field changes when z moves by `vector`."""
        if self.zero_sum:
            return self._oracle.scale((1, -1), self.hessian(X, BOTH, BOTH, vector))
        return torch.cat([self.hessian(player, player, BOTH, vector) for player in (X, Y)])
