"""A training loop's closure as a game."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._autograd import AutogradOracle, Graph, scalar_loss
from common.games._oracle import BOTH, Linearization, Player, X, Y
from common.optim._parameters import FlatParameters

UNCHANGED = "the parameters and the optimizer's state are as they were before this step"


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


class ClosureOracle(AutogradOracle):
    def __init__(self, x: list[Tensor], y: list[Tensor]) -> None:
        super().__init__(sum(p.numel() for p in x), sum(p.numel() for p in y))
        self.parameters = FlatParameters(x + y)
        self.leaves = {X: x, Y: y, BOTH: x + y}
        self.movers = BOTH
        self.first_result: Any = None
        self._closure: Callable[[], Any] | None = None
        self._start: Tensor | None = None
        self._loaded: Tensor | None = None
        # As of each player's last turn, since a closure may freeze a player between its turns.
        self._trainable = {player: self._flags(player) for player in (X, Y)}

    @contextmanager
    def stepping(self, closure: Callable[[], Any]) -> Iterator[Tensor]:
        """Yield the parameters as z, and put them back if the step fails."""
        start = self._start = self._loaded = self.parameters.read()
        self.first_result = None
        try:
            with full_precision(start.device) as callers_precision:

                def call() -> Any:
                    with callers_precision():
                        torch.clear_autocast_cache()
                        return closure()

                self._closure = call
                yield start
        except BaseException:
            self.parameters.write(start)
            raise
        finally:
            self._closure, self._start, self._loaded, self.movers = None, None, None, BOTH

    def load(self, z: Tensor) -> None:
        if z is not self._loaded:
            self.parameters.write(z, self._trainable[X] + self._trainable[Y])
            self._loaded = z

    def _flags(self, player: Player) -> list[bool]:
        return [leaf.requires_grad for leaf in self.leaves[player]]

    def _follow_freezing(self, z: Tensor, movers: Player) -> bool:
        """Note which of the movers' parameters are frozen, and tell whether that moved any."""
        flags = {p: self._flags(p) for p in (X, Y) if movers in (p, BOTH)}
        if (trainable := self._trainable | flags) == self._trainable:
            return False
        self._trainable = trainable
        if z is self._start:
            return False
        assert self._start is not None
        self.parameters.write(self._start)
        self._loaded = None
        self.load(z)
        return True

    def _graph(self, z: Tensor, player: Player) -> Graph:
        assert self._closure is not None, "a method's init must not evaluate the game"
        self.load(z)
        self.movers = player
        result = self._closure()
        if self._follow_freezing(z, player):
            result = self._closure()
        if not isinstance(result, tuple | list):
            losses = {X: scalar_loss("closure", result)}
        elif len(result) != 2:
            raise ValueError(f"closure must return f or (f, g), got {len(result)} values")
        elif player is BOTH:
            losses = {X: scalar_loss("closure", result[0]), Y: scalar_loss("closure", result[1])}
        else:  # the other player's loss is not needed, and may be None
            losses = dict.fromkeys((X, Y), scalar_loss("closure", result[player is Y]))
        for loss in losses.values():
            _require_finite("the closure's loss", loss)
        self._remember(result)
        return Graph(losses, dict(self.leaves))

    def _remember(self, result: Any) -> None:
        """Keep each loss as the closure first gave it."""
        if isinstance(result, Tensor):
            if self.first_result is None:
                self.first_result = result.detach()
            return
        self.first_result = tuple(
            new.detach() if old is None and isinstance(new, Tensor) else old
            for old, new in zip(self.first_result or (None, None), result, strict=True)
        )

    def _field(self, z: Tensor, player: Player) -> Tensor:
        return _require_finite("a gradient", super()._field(z, player))

    def _linearize(self, z: Tensor) -> Linearization:
        local = super()._linearize(z)
        _require_finite("a gradient", local.field)
        return local

    def commit(self, z: Tensor) -> None:
        self.load(_require_finite("the update", z))


def _require_finite(what: str, values: Tensor) -> Tensor:
    if not _checks.all_finite(values):
        raise FloatingPointError(f"{what} is not finite (NaN or infinity); {UNCHANGED}")
    return values
