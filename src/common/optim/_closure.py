"""A training loop's closures as a game."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor

from common.games._autograd import (
    Graph,
    derivatives_of,
    field_of,
    own_gradients,
    scalar_loss,
    twice_differentiable,
)
from common.games._oracle import BOTH, OPPONENT, Linearization, Player, X, Y
from common.optim._misuse import Misuse, check_graph
from common.optim._model import ModelOracle
from common.optim._parameters import widened
from common.optim._ranks import Ranks

Closure = Callable[[], Any]


class NeedsBothPlayersError(Exception):
    """Second derivatives were asked for in a step of one player."""


@contextmanager
def full_precision(device: torch.device) -> Iterator[Callable[[], AbstractContextManager[Any]]]:
    """Suspend the caller's autocast, and yield a way back into it."""
    kind = device.type
    if not (torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)):
        yield nullcontext
        return
    dtype = torch.get_autocast_dtype(kind)
    try:
        with torch.autocast(kind, enabled=False):
            yield lambda: torch.autocast(kind, dtype)
    finally:
        torch.clear_autocast_cache()  # it holds copies of weights that have since changed


class ClosureOracle(ModelOracle):
    """The game is the mean of the closures' losses, over the micro-batches and the ranks."""

    def __init__(
        self, x: list[Tensor], y: list[Tensor], max_norms: tuple[float, float], ranks: Ranks | None
    ) -> None:
        super().__init__(x, y, ranks)
        self.misuse = Misuse(x + y)
        self.asked = BOTH  # whose gradient the present call of the closure is for
        self._max_norms = dict(zip((X, Y), max_norms, strict=True))
        self._closures: Sequence[Closure] = ()
        self._precision: Callable[[], AbstractContextManager[Any]] = nullcontext
        self._results: list[Any] = []  # of each closure, as it first gave them
        self._searched: set[tuple[Player, bool]] = set()
        self._linearized = False  # such a method may catch an error, so it must come at once

    @contextmanager
    def calling(self, closures: Sequence[Closure]) -> Iterator[None]:
        self._closures, self._results, self._linearized = closures, [None] * len(closures), False
        try:
            with full_precision(self.parameters.tensors[0].device) as self._precision:
                yield
        finally:
            self._closures, self._precision, self.asked = (), nullcontext, BOTH

    @contextmanager
    def aside(self, z: Tensor) -> Iterator[tuple["ClosureOracle", Tensor]]:
        other = ClosureOracle(self.leaves[X], self.leaves[Y], (math.inf, math.inf), self.ranks)
        other.keeps_edits = False
        with self._precision(), other.stepping(BOTH, None) as here, other.calling(self._closures):
            yield other, here

    def first_result(self) -> Any:
        if len(self._results) == 1 or self._results[0] is None:
            return self._results[0]
        if isinstance(self._results[0], Tensor):
            return _mean(self._results)
        return tuple(map(_mean, zip(*self._results, strict=True)))

    def _count(self, player: Player) -> None:
        self.evaluations += len(self.turns) if player is BOTH else player in self.turns

    def _field(self, z: Tensor, player: Player) -> Tensor:
        if player is not BOTH and player not in self.turns:
            return torch.zeros_like(self.part(z, player))
        asked = self.movers if player is BOTH else player

        def compute() -> tuple[Tensor, list[bool]]:
            reached: set[int] = set()
            with torch.enable_grad():  # one graph at a time
                total = widened(field_of(self._graph(z, asked, 0), asked, self.size_y, reached))
                for index in range(1, len(self._closures)):
                    total += field_of(self._graph(z, asked, index), asked, self.size_y, reached)
            if len(self._closures) > 1:
                total /= len(self._closures)
            return total, [id(leaf) in reached for leaf in self.leaves[asked]]

        field = self._gradient(compute, z, asked)
        return field if asked is player else self.replace(torch.zeros_like(z), asked, field)

    def gradients(self, z: Tensor, player: Player) -> tuple[Sequence[Tensor], bool]:
        """`field` as a vector for each tensor, and whether y's have the wrong sign.

        Where nothing needs the whole vector, they are autograd's own, which saves a copy.
        """
        asked, clips = self.movers if player is BOTH else player, min(self._max_norms.values())
        if self.ranks or len(self._closures) > 1 or clips < math.inf:
            field = self.field(z, player)
            self._confirm()
            return field.split(self.sizes[player]), False
        self._count(player)
        reached: set[int] = set()
        with torch.enable_grad():
            graph = self._graph(z, asked, 0)
        held = self._buffers.gradients  # as long as `.grad` would be, so the next take their place
        for player_or_both in Player if asked is BOTH else (asked, BOTH):
            held.pop(player_or_both, None)
        pieces = held[asked] = [g.contiguous() for g in own_gradients(graph, asked, reached)]
        self._note_use(asked, [id(leaf) in reached for leaf in self.leaves[asked]])
        self.require_finite("a gradient", *pieces, now=True)
        if asked is not player:  # the other's are never read
            pieces = pieces + self.leaves[Y] if asked is X else self.leaves[X] + pieces
        return pieces, Y not in graph.losses

    def _linearize(self, z: Tensor) -> Linearization:
        if self.movers is not BOTH:
            raise NeedsBothPlayersError
        self._linearized = True
        found: dict[str, Any] = {}

        def compute() -> tuple[Tensor, list[bool]]:
            with torch.enable_grad(), twice_differentiable():
                graphs = [self._graph(z, BOTH, k, twice=True) for k in range(len(self._closures))]
                losses = {p: _mean([g.losses[p] for g in graphs]) for p in graphs[0].losses}
            reached: dict[Player, set[int]] = {owner: set() for owner in losses}
            field, found["product"] = derivatives_of(Graph(losses, graphs[0].leaves), reached)
            found["zero_sum"], found["losses"] = Y not in losses, losses.values()
            for owner in () if found["zero_sum"] else (X, Y):
                other = [id(leaf) for leaf in self.leaves[OPPONENT[owner]] if leaf.requires_grad]
                if other and reached[owner].isdisjoint(other):
                    self.misuse.check_reach(owner, OPPONENT[owner])
            own = [(reached.get(p, reached[X]), leaf) for p in (X, Y) for leaf in self.leaves[p]]
            return widened(field), [id(leaf) in ids for ids, leaf in own]

        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            if self.ranks is None:
                return widened(found["product"](loss, rows, columns, vector))
            size = len(self.part(z, rows))
            return self.ranks.mean(
                lambda: (found["product"](loss, rows, columns, vector), []), z, size, 0
            )[0]

        field = self._gradient(compute, z, BOTH)
        return Linearization(
            self, field, product, zero_sum=found["zero_sum"], losses=found["losses"]
        )

    def _gradient(
        self, compute: Callable[[], tuple[Tensor, list[bool]]], z: Tensor, player: Player
    ) -> Tensor:
        """The gradient over all ranks, checked and clipped. `compute` also says who got one."""

        def checked() -> tuple[Tensor, list[bool]]:
            field, used = compute()
            self.require_finite("a gradient", field, now=self._linearized or self.ranks is not None)
            return field, used

        if self.ranks is None:
            field, used = checked()
        else:
            size, tensors = len(self.part(z, player)), len(self.leaves[player])
            field, used = self.ranks.mean(checked, z, size, tensors)
        self._note_use(player, used)
        for own in (X, Y) if player is BOTH else (player,):
            if (limit := self._max_norms[own]) < math.inf:
                part = self.part(field, own) if player is BOTH else field
                part *= (limit / (torch.linalg.vector_norm(part) + 1e-6)).clamp(max=1)
        return field

    def _note_use(self, player: Player, used: list[bool]) -> None:
        for own in (X, Y) if player is BOTH else (player,):
            count = len(self.leaves[own])
            self.used[own] = used[:count] if own is X else used[-count:]
            if any(self.trainable[own]) and not any(self.used[own]):
                self.misuse.check_reach(own, own)

    def _graph(self, z: Tensor, player: Player, index: int, twice: bool = False) -> Graph:
        assert self._closures, "a method's init must not evaluate the game"
        self.load(z)
        self.asked = player
        result = self._call(index)
        self.parameters.require_same_shapes()
        if self.follow_freezing(z, player):
            result = self._call(index)
        if not isinstance(result, tuple | list):
            losses = {X: scalar_loss("closure", result)}
        elif len(result) != 2:
            raise ValueError(f"closure must return f or (f, g), got {len(result)} values")
        elif player is BOTH:
            losses = {X: scalar_loss("closure", result[0]), Y: scalar_loss("closure", result[1])}
        else:  # the other player's loss is not needed, and may be None
            losses = dict.fromkeys((X, Y), scalar_loss("closure", result[player is Y]))
        if (player, twice) not in self._searched:
            check_graph(losses.values(), twice)
            self._searched.add((player, twice))
        for loss in {id(loss): loss for loss in losses.values()}.values():
            self.require_finite("the closure's loss", loss.detach())
        self._remember(result, index)
        return Graph(losses, self.leaves)

    def _call(self, index: int) -> Any:
        with self._precision():
            torch.clear_autocast_cache()
            return self._closures[index]()

    def _remember(self, result: Any, index: int) -> None:
        known = self._results[index]
        if index and isinstance(result, Tensor) != isinstance(self._results[0], Tensor):
            raise ValueError("every closure must return f, or every closure the pair (f, g)")
        if isinstance(result, Tensor):
            self._results[index] = result.detach() if known is None else known
            return
        if isinstance(known, Tensor):  # on x's turn it gave f alone
            known = known, None
        self._results[index] = tuple(
            new.detach() if old is None and isinstance(new, Tensor) else old
            for old, new in zip(known or (None, None), result, strict=True)
        )


def _mean(values: Sequence[Any]) -> Any:
    if len(values) == 1 or any(value is None for value in values):
        return values[0]
    return sum(values) / len(values)
